"""The `constraints` table: limits on weighted sums of outputs and flows.

    min ≤ Σ weight·MW ≤ max          in every period
    min ≤ Σ_t Σ weight·MW·Δt ≤ max   over the horizon

A branch's or a DC line's MW are those that enter it at its from end.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from cases.arrays import Bools, Floats, Ints
from cases.errors import listing
from cases.formats.case import Case
from cases.formats.sheets import Sheet, read_sheet
from cases.study.generators import Generators
from cases.study.network import Network

_ELEMENTS = ("gen", "branch", "dcline")


@dataclass(frozen=True)
class Constraints:
    names: np.ndarray
    by_generator: csr_array
    """(constraint, generator) weights. A DC line's stands, negated, on its from terminal."""
    by_branch: csr_array
    """(constraint, branch in service)."""
    low: Floats
    """Infinite where there is no limit, as is `high`."""
    high: Floats
    per_horizon: Bools

    def __len__(self) -> int:
        return len(self.names)


def read_constraints(
    source: Path | pd.DataFrame | None,
    case: Case,
    network: Network,
    generators: Generators,
    notes: list[str],
) -> tuple[Constraints, pd.DataFrame | None]:
    """The constraints, and the table as it was understood."""
    if source is None:
        none = np.zeros(0)
        by_generator, by_branch = (csr_array((0, len(of))) for of in (generators, network.branches))
        return Constraints(none.astype(object), by_generator, by_branch, none, none, none > 0), None
    required, optional = ("name", "element", "id"), ("weight", "min", "max", "per")
    sheet = read_sheet(source, "constraints", required=required, optional=optional, notes=notes)
    owner, names = pd.factorize(np.array(sheet.text("name"), dtype=object))
    element, row = _items(sheet, case)
    _require_distinct(sheet, names, owner, element, row)
    weight = sheet.numbers("weight", 1.0)
    low, high = (
        _agreed(sheet, side, sheet.numbers(side, np.nan), owner) for side in ("min", "max")
    )
    per = np.array([word.lower() for word in sheet.text("per", "")], dtype=object)
    sheet.require(np.isin(per, ("", "hour", "horizon")), "per", 'must be "hour" or "horizon"')
    per_horizon = _agreed(sheet, "per", np.where(per == "", np.nan, per == "horizon"), owner) == 1
    sheet.require(~np.isnan(np.fmin(low, high))[owner], "name", 'has neither "min" nor "max"')
    sheet.require(~(low > high)[owner], "name", 'has its "min" above its "max"')

    def weights(kind: str, in_service: Ints, column: Ints, count: int) -> csr_array:
        listed = element == kind
        if (idle := listed & ~np.isin(row, in_service)).any():
            numbers = listing(np.unique(row[idle]) + 1)
            notes.append(f"{kind.capitalize()} {numbers}: in constraints, but out of service.")
        kept = listed & ~idle
        places = owner[kept], column[np.searchsorted(in_service, row[kept])]
        return csr_array((weight[kept], places), (len(names), count))

    lines, branches = generators.dc_lines, network.branches
    by_generator = weights("gen", generators.rows, np.arange(len(generators)), len(generators))
    by_generator -= weights("dcline", lines.rows, lines.from_terminal, len(generators))
    by_branch = weights("branch", branches.rows, np.arange(len(branches)), len(branches))
    by_branch.eliminate_zeros()
    is_empty = np.diff(by_generator.indptr) + np.diff(by_branch.indptr) == 0
    sheet.require(
        ~(is_empty & ((low > 0) | (high < 0)))[owner],
        "name",
        "cannot be met: it sums to 0, since nothing in it is in service and has a weight",
    )
    understood = pd.DataFrame(
        {
            "name": names[owner],
            "element": element,
            "id": row + 1,
            "weight": weight,
            "min": low[owner],
            "max": high[owner],
            "per": np.where(per_horizon, "horizon", "hour")[owner],
        }
    )
    low = np.where(is_empty | np.isnan(low), -np.inf, low)
    high = np.where(is_empty | np.isnan(high), np.inf, high)
    return Constraints(names, by_generator, by_branch, low, high, per_horizon), understood


def _items(sheet: Sheet, case: Case) -> tuple[np.ndarray, Ints]:
    """Each row's kind of element, and its row in the case from 0."""
    element = np.array([word.lower() for word in sheet.text("element")], dtype=object)
    sheet.require(np.isin(element, _ELEMENTS), "element", 'must be "gen", "branch" or "dcline"')
    numbers = sheet.integers("id")
    for kind in _ELEMENTS:
        count = len(getattr(case, kind))
        known = (element != kind) | ((numbers >= 1) & (numbers <= count))
        sheet.require(known, "id", f"is not a {kind} row: the case has {count}, counted from 1")
    return element, numbers - 1


def _require_distinct(
    sheet: Sheet, names: np.ndarray, owner: Ints, element: np.ndarray, row: Ints
) -> None:
    """Either slip would change the sum in silence, if each row states the limit."""
    spelled = pd.Index(["".join(name.casefold().split()) for name in names])
    sheet.require(
        ~spelled.duplicated()[owner],
        "name",
        "differs from an earlier name only in case or spacing; spell them alike, or rename one",
    )
    sheet.require(
        ~pd.MultiIndex.from_arrays([owner, element, row]).duplicated(),
        "id",
        'is in this constraint already, and would count twice; give its "weight", "min" and "max" '
        "in one row",
    )


def _agreed(sheet: Sheet, column: str, values: Floats, owner: Ints) -> Floats:
    """Each constraint's one value, from whichever of its rows give it; NaN if none does."""
    first = pd.Series(values, dtype=float).groupby(owner).first().to_numpy()
    same = np.isnan(values) | (values == first[owner])
    sheet.require(same, column, "differs from an earlier row of the same name")
    return first
