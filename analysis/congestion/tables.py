"""The tables of `explain`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cases.arrays import Bools
from cases.clock import OutOfTime
from cases.errors import listing
from cases.results.result import Progress, Result, no_progress
from cases.study import Study
from cases.study.outages import named_pair
from dcuc.congestion import CONSTANTS, PARTS, Split
from dcuc.market.clearing import clear_market
from dcuc.market.model import DcMarket
from opf.solving.cores import one_blas_thread

_TOLERANCE = 1e-6


def explain_dc(study: Study, progress: Progress = no_progress) -> Result:
    """The lossless DC market's result, with the tables `congestion` and `contributions`; and for
    any constraints or outages, `constraint_` or `security_` + `parts` and `contributions`."""
    result, cleared = clear_market(DcMarket(study), progress)
    if cleared is None:
        return result
    with one_blas_thread():
        try:
            split = Split(cleared, progress)
        except OutOfTime:
            raise OutOfTime(cleared.outcome.of_hours(np.arange(study.periods))) from None
        tables, every = _tables(split), _parts(split, split.shown, {})
    gap = (every[list(PARTS)].sum(axis=1) - every["multiplier"]).abs()
    size = 1 + every[[*PARTS, *CONSTANTS]].abs().max(axis=1)
    missed = float((gap / size).to_numpy().max(initial=0))
    if not missed <= _TOLERANCE:
        message = f"The market clears, but the parts miss a multiplier by {gap.max():.1e}."
        return Result({"status": "failed", "model": "dc", "message": message}, {}, study.inputs)
    summary = {
        **result.summary,
        "residuals": {**result.summary["residuals"], "decomposition": missed},
        "notes": [*result.summary["notes"], *_notes(tables)],
    }
    return replace(result, summary=summary, tables=tables | result.tables)


def _tables(split: Split) -> dict[str, pd.DataFrame]:
    limits, network = split.cleared.market.limits, split.cleared.market.study.network
    lines = split.shown & split.is_branch
    limit, numbers = split.member[lines], network.buses.numbers
    branch = limits.branch[limit]
    circuits = {
        lead: " + ".join(map(str, np.sort(limits.numbers[limits.lead == lead])))
        for lead in np.unique(limit)
    }
    key = {"branch": np.append(limits.numbers, 0)[np.where(split.is_branch, split.member, -1)]}
    congestion = _parts(split, lines, key).assign(
        from_bus=numbers[network.branches.from_bus[branch]],
        to_bus=numbers[network.branches.to_bus[branch]],
        limit=np.where(limits.is_angle[limit], "angle", "flow"),
        flow_mw=split.flows_mw[split.hour[lines], branch] / split.share[lines],
        circuits=np.array([circuits[lead] for lead in limit], dtype=object),
    )
    tables = {"congestion": congestion, "contributions": _contributions(split, lines, key)}
    if (is_constraint := ~split.is_branch & ~split.is_pair).any():
        lines, key = split.shown & is_constraint, {"name": split.names}
        tables["constraint_parts"] = _parts(split, lines, key)
        tables["constraint_contributions"] = _contributions(split, lines, key)
    if split.cleared.market.study.outages is not None:
        names, numbers = (
            np.full(len(split.row), "", dtype=object),
            np.zeros(len(split.row), np.int64),
        )
        for k in np.flatnonzero(lines := split.shown & split.is_pair):
            numbers[k], names[k] = named_pair(split.names[k])
        key = {"contingency": names, "branch": numbers}
        tables["security_parts"] = _parts(split, lines, key)
        tables["security_contributions"] = _contributions(split, lines, key)
    return tables


def _parts(split: Split, lines: Bools, key: dict[str, np.ndarray]) -> pd.DataFrame:
    cells = split.line * len(PARTS) + split.data.part[split.datum]
    parts = np.bincount(cells, split.contribution, len(split.row) * len(PARTS))
    parts = parts.reshape(-1, len(PARTS)).astype(float)
    parts[:, 0] = split.constants.sum(axis=1)
    columns = {
        "hour": split.hour.astype(np.int64) + 1,
        **key,
        "multiplier": split.multiplier,
        **dict(zip(PARTS, parts.T)),
        "unique": split.unique,
        "multiplier_min": np.maximum(split.low, 0),
        "multiplier_max": split.high,
        **dict(zip(CONSTANTS, split.constants.T)),
    }
    return pd.DataFrame({name: values[lines] for name, values in columns.items()})


def _contributions(split: Split, lines: Bools, key: dict[str, np.ndarray]) -> pd.DataFrame:
    own = slice(None) if lines[split.line].all() else lines[split.line]
    data, datum, line = split.data, split.datum[own], split.line[own]
    owner, value = data.owner[datum], data.value[datum]
    # A multiplier that could as well be another has no derivative.
    valid_from, valid_to = (np.where(split.unique[line], v[datum], value) for v in split.valid)
    columns = {
        "hour": split.hour.astype(np.int64)[line] + 1,
        **{name: values[line] for name, values in key.items()},
        "part": np.array(PARTS, dtype=object)[data.part[datum]],
        **{name: split.owners[name].to_numpy()[owner] for name in split.owners},
        "coefficient": split.coefficient[own],
        "contribution": split.contribution[own],
        "valid_from": valid_from,
        "valid_to": valid_to,
        "datum": value,
        "datum_hour": data.hour[datum] + 1,
    }
    return pd.DataFrame(columns, copy=False)


def _notes(tables: dict[str, pd.DataFrame]) -> list[str]:
    notes, contributions = [], tables["contributions"]
    for name, what, key in (
        ("congestion", "branch", "branch"),
        ("constraint_parts", "constraint", "name"),
    ):
        if name in tables and len(loose := tables[name][~tables[name]["unique"]]):
            notes.append(
                f"The multiplier of {what} {listing(loose[key].unique())} is not unique in hour "
                f"{listing(loose['hour'].unique())}: the parts explain one value in the range from "
                "multiplier_min to multiplier_max."
            )
    stuck = contributions["valid_from"].to_numpy() == contributions["valid_to"].to_numpy()
    stuck &= contributions["coefficient"].to_numpy() != 0
    if stuck.any() and not notes:
        notes.append(
            "Some coefficients hold at one point only (valid_from equals valid_to). Tied linear "
            "offers share a coefficient equally, and it holds when they move together."
        )
    return notes
