"""The `contingencies` table: from a sheet, from a MATPOWER change table, or the word `all`."""

from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
from pypower.idx_brch import BR_STATUS, RATE_A, RATE_B, RATE_C
from pypower.idx_gen import GEN_STATUS
from scipy.sparse import csr_array

from cases.arrays import Bools, Floats, Ints
from cases.errors import InputError, listing
from cases.formats.case import Case
from cases.formats.change_table import CT, read_change_table
from cases.formats.sheets import Excerpt, read_sheet
from cases.study.generators import Generators
from cases.study.network import Network
from cases.study.outages import Outages
from cases.study.splits import bridges, opened_branches

_KINDS = ("branch", "gen")


def read_contingencies(
    source: Any,
    case: Case,
    network: Network,
    generators: Generators,
    has_load: Bools,
    notes: list[str],
) -> tuple[Outages, pd.DataFrame]:
    """The outages that can be held, and the table as it was understood. `has_load` marks the buses
    with anything but a generator on them."""
    table = _listed(source.table if isinstance(source, Excerpt) else source, case, network, notes)
    owner, names = pd.factorize(table["contingency"].to_numpy(object))

    def members(kind: str, in_service: Ints, count: int) -> csr_array:
        row = table[kind].to_numpy() - 1
        kept = np.isin(row, in_service)
        if (idle := ~kept & ~np.isnan(row)).any():
            numbers = listing(np.unique(row[idle]).astype(np.int64) + 1)
            notes.append(f"{kind.capitalize()} {numbers}: in contingencies, but out of service.")
        places = owner[kept], np.searchsorted(in_service, row[kept])
        return csr_array((np.ones(kept.sum()), places), (len(names), count))

    branches = members("branch", network.branches.rows, len(network.branches))
    units = members("gen", generators.rows, len(generators))
    outages = Outages(names, branches, units, branches.copy(), _ratings_mw(case, network))
    splits, is_stranded = _open(outages, network, generators, has_load)
    for left_out, why in (
        (splits, "would split an island"),
        (is_stranded & ~splits, "would leave an island with no unit to pick up the loss"),
    ):
        if count := left_out.sum():
            each = "each" if count > 1 else "it"
            notes.append(f"Outage {listing(names[left_out])}: left out, since {each} {why}.")
    is_idle = np.diff(branches.indptr) + np.diff(units.indptr) == 0
    kept = np.flatnonzero(~(splits | is_stranded | is_idle))
    if not len(names):
        notes.append("The contingencies table has no rows, so no outage is held.")
    if not np.isfinite(outages.limit_mw).any():
        notes.append("No branch has a rating, so no outage can overload one.")
    parts = names[kept], branches[kept], units[kept], outages.opened[kept]
    return Outages(*parts, outages.limit_mw, tuple(names[splits | is_stranded])), table


def _open(
    outages: Outages, network: Network, generators: Generators, has_load: Bools
) -> tuple[Bools, Bools]:
    """Narrow `opened`. By outage: whether it splits an island, or takes its last unit."""
    opened, count, island = outages.opened, len(network.buses), network.buses.island
    at_bus = np.bincount(generators.bus, minlength=count)
    is_bridge, splits_alone = bridges(network, has_load | (at_bus > 0))
    can_pick_up = (generators.rating_mw > 0).any(axis=0) & ~generators.is_terminal
    in_island = np.bincount(island[generators.bus], can_pick_up)
    splits, is_stranded = np.zeros((2, len(outages)), dtype=bool)
    is_single = (np.diff(opened.indptr) == 1) & (np.diff(outages.units.indptr) == 0)
    entry = opened.indptr[:-1][is_single]
    splits[is_single] = splits_alone[opened.indices[entry]]
    opened.data[entry] = ~is_bridge[opened.indices[entry]]
    for outage in np.flatnonzero(~is_single):
        lost, _, units = outages.of(outage)
        own = island[generators.bus[units]]
        left = in_island - np.bincount(own, can_pick_up[units], len(in_island))
        is_stranded[outage] = not left[own].all()
        if len(lost):
            is_occupied = has_load | (at_bus > np.bincount(generators.bus[units], minlength=count))
            found = opened_branches(network, lost, is_occupied)
            splits[outage] = found is None
            if found is not None:
                opened.data[slice(*opened.indptr[outage : outage + 2])] = np.isin(lost, found)
    opened.eliminate_zeros()
    return splits, is_stranded


def _ratings_mw(case: Case, network: Network) -> Floats:
    rows = network.branches.rows
    limit_mw = np.full(len(rows), np.inf)
    for name, column in (("RATE_A", RATE_A), ("RATE_B", RATE_B), ("RATE_C", RATE_C)):
        rating = case.branch[rows, column]
        case.require("branch", rating >= 0, f"{name} is negative or not a number", rows)
        limit_mw = np.where(rating > 0, rating, limit_mw)
    return limit_mw


def _listed(source: Any, case: Case, network: Network, notes: list[str]) -> pd.DataFrame:
    """`contingency, branch, gen`, with NaN where a row names none."""
    if isinstance(source, Path) and source.name.lower() == "all" and not source.is_file():
        if not len(numbers := network.branches.rows + 1):
            raise InputError(f"--contingencies all: {case.source} has no branch in service")
        return _table(numbers, numbers, np.nan * numbers)
    if isinstance(source, Path) and source.suffix.lower() == ".m":
        return _of_changes(source, case)
    sheet = read_sheet(
        source, "contingencies", required=("contingency",), optional=_KINDS, notes=notes
    )
    names = np.array(sheet.text("contingency"), dtype=object)
    branch, gen = (sheet.numbers(kind, np.nan) for kind in _KINDS)
    sheet.require(~np.isnan(np.fmin(branch, gen)), "contingency", 'has neither "branch" nor "gen"')
    for kind, numbers in zip(_KINDS, (branch, gen)):
        count, is_blank = len(getattr(case, kind)), np.isnan(numbers)
        known = is_blank | np.isin(numbers, np.arange(count) + 1)
        sheet.require(known, kind, f"is not a {kind} row: the case has {count}, counted from 1")
        again = pd.MultiIndex.from_arrays([names, numbers]).duplicated()
        sheet.require(is_blank | ~again, kind, "is in this contingency already")
    owner, distinct = pd.factorize(names)
    spelled = pd.Index(["".join(normalize("NFKC", n).casefold().split()) for n in distinct])
    sheet.require(
        ~spelled.duplicated()[owner],
        "contingency",
        "differs from an earlier name only in case or spacing; spell them alike, or rename one",
    )
    return _table(names, branch, gen)


def _of_changes(path: Path, case: Case) -> pd.DataFrame:
    label, _, table, row, column, how, value = read_change_table(path).T
    is_branch = (table == CT["CT_TBRCH"]) & (column == BR_STATUS + 1)
    is_gen = (table == CT["CT_TGEN"]) & (column == GEN_STATUS + 1)
    to_zero = np.isin(how, (CT["CT_REP"], CT["CT_REL"])) & (value == 0)
    count = np.where(is_branch, len(case.branch), len(case.gen))
    for ok, cause in (
        ((is_branch | is_gen) & to_zero, "an outage must set a BR_STATUS or a GEN_STATUS to 0"),
        ((row >= 1) & (row <= count), f"its row is no branch or gen of {case.source}"),
    ):
        if not ok.all():
            raise InputError(f"{path.name}, change {np.argmin(ok) + 1}: {cause}")
    numbers = (np.where(is_kind, row, np.nan) for is_kind in (is_branch, is_gen))
    return _table(label.astype(np.int64), *numbers).drop_duplicates(ignore_index=True)


def _table(names: np.ndarray, branch: np.ndarray, gen: np.ndarray) -> pd.DataFrame:
    texts = np.array([str(name) for name in names], dtype=object)
    return pd.DataFrame({"contingency": texts, "branch": branch + 0.0, "gen": gen + 0.0})
