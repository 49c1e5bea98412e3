"""Verify a result from its tables alone.

The module named after a command has `conditions(result)`, which recomputes what must hold and
names what cannot be recomputed. `tests/analysis/test_alterations.py` sees that nothing is neither.
"""

import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from fnmatch import fnmatchcase
from importlib import import_module

import pandas as pd

from analysis.checks import summary
from analysis.checks.condition import Condition, NotVerified, figures
from cases.errors import InputError
from cases.results.result import Result, load_result

_COMMANDS = ("clear", "commit", "compare", "equilibrium", "explain", "feeder", "sweep")


@dataclass(frozen=True)
class Verdict:
    """True when the result passed."""

    tests: pd.DataFrame
    """`condition, residual, tolerance, where, passed`: the worst case of each condition."""
    not_verified: pd.DataFrame = field(default_factory=lambda: _listed([], []))
    """`file, name, why`: the columns and figures that cannot be recomputed."""

    @property
    def passed(self) -> bool:
        return bool(self.tests["passed"].all())

    @property
    def has_digest(self) -> bool:
        """Whether what is not verified was at least compared with what was stored."""
        return bool((self.tests["condition"] == summary.DIGEST).any())

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        if self.passed:
            return f"verified; all {len(self.tests)} conditions hold"
        failed = self.tests[~self.tests["passed"]].itertuples()
        return "rejected: " + "; ".join(
            f"{test.condition} is off by {test.residual:.3g}"
            + (f" at {test.where}" if test.where else "")
            for test in failed
        )


def check(result: Result | str | os.PathLike[str]) -> Verdict:
    """Recompute a result's constraints, prices and totals from its tables and its stored study."""
    if not isinstance(result, Result):
        result = load_result(result)
    try:
        found = list(conditions_of(result))
    except InputError:
        raise
    except KeyError as missing:
        raise InputError(f"the result is damaged: {missing} is missing") from None
    except (TypeError, ValueError, IndexError) as cause:
        raise InputError(f"the result is damaged: {cause}") from cause
    tests = [asdict(c) | {"passed": c.passed} for c in found if not isinstance(c, NotVerified)]
    return Verdict(pd.DataFrame(tests), _listed(names_in(result), found))


def conditions_of(result: Result) -> Iterator[Condition]:
    command = result.summary["command"]
    if command not in _COMMANDS:
        raise InputError(f'summary.json: "{command}" is not a gridclear command')
    yield from summary.conditions(result)
    if result.solved:
        yield from import_module(f"analysis.checks.{command}").conditions(result)
    else:
        yield Condition("the claim of a solution", 1.0, 0.0, f"status {result.status}")


def names_in(result: Result) -> list[tuple[str, str]]:
    """The table and name of every column, and `summary` and the name of every figure."""
    names = [(table, str(name)) for table, frame in result.tables.items() for name in frame]
    return names + [("summary", name) for name, _ in figures(result.summary)]


def _listed(names: list[tuple[str, str]], found: list[Condition]) -> pd.DataFrame:
    why = {name: c.condition for c in found if isinstance(c, NotVerified) for name in c.names}
    rows = []
    for table, name in names:
        if reason := next((why[p] for p in why if fnmatchcase(f"{table}.{name}", p)), None):
            rows.append(("summary.json" if table == "summary" else f"{table}.csv", name, reason))
    return pd.DataFrame(rows, columns=["file", "name", "why"])
