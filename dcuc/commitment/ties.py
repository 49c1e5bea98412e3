"""The rows that tie outputs to each other. With q the MW above the minimum:

    q[t] - q[t-1] ≤ ramp_up·Δt·free[t]         q[t-1] - q[t] ≤ ramp_down·Δt·free[t-1]
    P_to + (1 - loss_share)·P_from = -loss_mw                              a DC line

`free` is 1 when a unit may leave its minimum; where it is 0 so is q, and the row holds by itself.
A ramp that spans the unit's whole range cannot bind, and is left out.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from cases.arrays import Bools, Floats, Ints
from cases.study import Study
from cases.study.commitment import Terms


@dataclass(frozen=True)
class Ties:
    """by_output·q ≤ bound_mw + by_free·free. The columns are (period, generator), flattened."""

    by_output: sparse.csr_array
    by_free: sparse.csr_array
    bound_mw: Floats
    kind: np.ndarray
    """One of ramp_up, ramp_down and dcline."""
    hour: Ints
    unit: Ints

    def __len__(self) -> int:
        return len(self.kind)

    @property
    def is_equality(self) -> Bools:
        return self.kind == "dcline"


def output_ties(study: Study, terms: Terms) -> Ties:
    units, lines, low = study.units, study.generators.dc_lines, terms.low_mw
    span, count = terms.high_mw - low, low.shape[1]
    rows: list[tuple[Any, ...]] = []  # the fields of `Ties`, with each matrix row as a dict
    for kind, sign, rate in (
        ("ramp_up", 1, units.ramp_up_mw_per_h),
        ("ramp_down", -1, units.ramp_down_mw_per_h),
    ):
        before = np.vstack([np.where(terms.was_on, units.initial_mw, np.nan), low[:-1]])
        room = rate * study.step_hours - sign * (low - before)
        most = span if sign > 0 else np.vstack([np.zeros(count), span[:-1]])
        for t, g in np.argwhere(room < most).tolist():
            now = t * count + g
            output = {now: sign, now - count: -sign} if t else {now: sign}
            if t or sign > 0:
                rows.append((output, {now if sign > 0 else now - count: room[t, g]}, 0, kind, t, g))
            else:
                rows.append((output, {}, room[t, g], kind, t, g))
    for t, k in product(range(study.periods), range(len(lines.rows))):
        g, to = int(lines.from_terminal[k]), int(lines.to_terminal[k])
        kept = 1 - lines.loss_share[k]
        bound = -lines.loss_mw[k] - low[t, to] - kept * low[t, g]
        rows.append(({t * count + to: 1, t * count + g: kept}, {}, bound, "dcline", t, g))

    def matrix(part: int) -> sparse.csr_array:
        entries = [(r, c, v) for r, row in enumerate(rows) for c, v in row[:2][part].items()]
        r, c, v = np.array(entries, dtype=float).reshape(-1, 3).T
        return sparse.csr_array((v, (r.astype(int), c.astype(int))), (len(rows), low.size))

    def column(part: int, kind: type) -> np.ndarray:
        return np.array([row[part] for row in rows], dtype=kind)

    return Ties(
        matrix(0), matrix(1), column(2, float), column(3, str), column(4, int), column(5, int)
    )
