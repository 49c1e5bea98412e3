"""Stores in a sweep: their scale as an axis, and how much of them saves as much as an LPF.

    saving = system cost with no shifting and no storage - system cost

The system cost is the objective without the shifting bids' benefit, which grows with the LPF
although the same energy is served.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cases.study.inputs import Inputs
from cases.study.storage import SIZES

SCALE = "storage_scale"
AT_MIDNIGHT = (
    "No store carries a choice across midnight. One with initial_mwh starts each later day at its "
    "final_mwh, the least that the day before had to end with. Any other ends each day where it "
    "began that day."
)


def scaled(inputs: Inputs, scale: float) -> Inputs:
    tables = dict(inputs.tables)
    stores = tables.pop("storage")
    assert isinstance(stores, pd.DataFrame)
    if scale:
        tables["storage"] = stores.assign(**{n: scale * stores[n] for n in SIZES if n in stores})
    return replace(inputs, tables=tables)


def after_midnight(stores: pd.DataFrame) -> pd.DataFrame:
    if not {"initial_mwh", "final_mwh"} <= set(stores):
        return stores
    final = np.maximum(stores["final_mwh"], stores.get("min_mwh", 0))
    is_stated = stores["initial_mwh"].notna() & final.notna()
    return stores.assign(initial_mwh=stores["initial_mwh"].mask(is_stated, final))


def savings(runs: pd.DataFrame, others: Sequence[str]) -> pd.DataFrame:
    """By the `others` of the axes, LPF and scale, summed over any days. It is blank where a run
    has no solution, or leaves some of the bids' energy unserved."""
    cost = runs["system_cost"].where(runs["unserved_mwh"] == 0)
    keys = [runs[name] for name in (*others, "lpf", SCALE)]
    table = cost.groupby(keys, sort=False).agg(lambda days: days.sum(skipna=False)).reset_index()
    plain = table["system_cost"].where((table["lpf"] == 0) & (table[SCALE] == 0))
    baseline = plain.groupby([table[n] for n in others] or 0 * table.index).transform("max")
    return table.assign(saving=baseline - table["system_cost"])


def other_axes(axes: Sequence[str]) -> list[str]:
    return [name for name in axes if name not in ("lpf", SCALE, "day")]


def equivalents(runs: pd.DataFrame, axes: Sequence[str], stores: pd.DataFrame) -> pd.DataFrame:
    """For each LPF above 0, the least scale that saves as much without shifting. It is
    interpolated between the scales that were run, and blank if none of them saves as much."""
    others, rows = other_axes(axes), []
    table = savings(runs, others)
    for _, own in table.groupby(others or 0 * table.index, sort=False):
        curve = own[own["lpf"] == 0].dropna(subset="saving").sort_values(SCALE)
        for row in own[(own[SCALE] == 0) & (own["lpf"] > 0)].to_dict("records"):
            scale = _least_scale(curve[SCALE].to_numpy(), curve["saving"].to_numpy(), row["saving"])
            rows.append(row | {SCALE: scale})
    found = pd.DataFrame(rows, columns=[*others, "lpf", "saving", SCALE])
    return found.assign(**{name: found[SCALE] * stores[name].sum() for name in SIZES[:2]})


def _least_scale(scales: np.ndarray, saved: np.ndarray, wanted: float) -> float:
    if not (enough := np.flatnonzero(saved >= wanted)).size:
        return np.nan
    step = slice(max(enough[0] - 1, 0), enough[0] + 1)
    return float(np.interp(wanted, saved[step], scales[step]))
