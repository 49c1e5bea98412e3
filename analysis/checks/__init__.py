"""Verify a result from its tables alone.

The module named after a command has `conditions(result)`, which recomputes what must hold.
"""

import os
from dataclasses import asdict, dataclass
from importlib import import_module
from importlib.util import find_spec

import pandas as pd

from analysis.checks.condition import Condition
from cases.errors import InputError
from cases.results.result import Result, load_result


@dataclass(frozen=True)
class Verdict:
    """True when the result passed."""

    tests: pd.DataFrame
    """`condition, residual, tolerance, where, passed`: the worst case of each condition."""

    @property
    def passed(self) -> bool:
        return bool(self.tests["passed"].all())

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
    command = result.summary["command"]
    if not command.isidentifier() or not find_spec(f"analysis.checks.{command}"):
        raise InputError(f'summary.json: "{command}" is not a gridclear command')
    if not result.solved:
        conditions = [Condition("the claim of a solution", 1.0, 0.0, f"status {result.status}")]
    else:
        try:
            conditions = list(import_module(f"analysis.checks.{command}").conditions(result))
        except KeyError as missing:
            raise InputError(f"the result is damaged: {missing} is missing") from None
    return Verdict(pd.DataFrame([asdict(c) | {"passed": c.passed} for c in conditions]))
