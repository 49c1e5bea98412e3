"""Each Disco's profit against the output of one of its DGs, with all else as scheduled."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cases.arrays import Floats
from dcuc.equilibrium.game import Game, Play
from dcuc.equilibrium.horizon import horizons
from dcuc.equilibrium.pivoting import Blocked, Unfinished
from opf.solving.cores import one_blas_thread

_POINTS = 41


class Curve(NamedTuple):
    dg: int
    hour: int
    dg_mw: Floats
    change: Floats
    """In the owner's profit over the horizon; NaN where the market cannot clear."""


def profit_curves(game: Game, outcome: Play, deadline: float) -> Iterator[Curve]:
    """In the hour when the DG is furthest from both limits, or else when its price is highest."""
    dg, discos, dg_mw = game.discos.dg, game.discos, outcome.dg_mw
    parts = horizons(game, deadline)
    for unit in np.flatnonzero((dg.max_mw > dg.min_mw).any(axis=0)).tolist():
        low, high, now = dg.min_mw[:, unit], dg.max_mw[:, unit], dg_mw[:, unit]
        inside = np.round(np.minimum(now - low, high - now), 4)
        hour = int(np.lexsort((outcome.lmp[:, discos.bus[dg.site[unit]]], inside, high > low))[-1])
        horizon = next(each for each in parts if hour in each.hours)
        outputs = np.union1d(np.linspace(low[hour], high[hour], _POINTS), now[hour])
        changed, profits = dg_mw.copy(), np.zeros(len(outputs))
        try:
            with one_blas_thread():
                horizon.cleared(dg_mw)
                for k, changed[hour, unit] in enumerate(outputs):
                    profits[k] = horizon.profits(changed)[discos.owner[dg.site[unit]]]
        except (Unfinished, Blocked):
            continue
        yield Curve(unit, hour, outputs, profits - profits[outputs == now[hour]])
