"""The rows that tie participants' injections P to each other, within an hour or across hours.

P_to + (1 - loss_share)·P_from = -loss_mw       a DC line
±(P_t - P_(t-1)) ≤ ramp·Δt                      a ramp, in hour t; P_0 is `initial_mw`
-Σ_t P_t ≤ energy_mwh/Δt                        a shifting bid, which injects minus what it takes
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

from cases.arrays import Bools, Floats, Ints
from cases.study import Study


@dataclass(frozen=True)
class Ties:
    matrix: sparse.csr_array
    """(row, period · owner), where the owners are the generators and then the bids."""
    bound_mw: Floats
    kind: np.ndarray
    """One of losses, ramp up, ramp down and energy."""
    hour: Ints
    """From 0; -1 for a row that belongs to the whole horizon."""
    owner: Ints

    @property
    def is_equality(self) -> Bools:
        return self.kind == "losses"


def market_ties(study: Study) -> Ties:
    units = study.units
    parts = [
        _dc_lines(study),
        _ramps(study, "ramp up", 1, units.ramp_up_mw_per_h),
        _ramps(study, "ramp down", -1, units.ramp_down_mw_per_h),
        _energy_caps(study),
    ]
    rest = (np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Ties)[1:])
    return Ties(sparse.vstack([part.matrix for part in parts], format="csr"), *rest)


def _dc_lines(study: Study) -> Ties:
    lines = study.generators.dc_lines
    hour, line = np.indices((study.periods, len(lines.rows))).reshape(2, -1)
    sending = _picking(study, hour, lines.from_terminal[line], 1 - lines.loss_share[line])
    matrix = sending + _picking(study, hour, lines.to_terminal[line], 1)
    kind = np.full(len(hour), "losses")
    return Ties(matrix, -lines.loss_mw[line], kind, hour, lines.from_terminal[line])


def _ramps(study: Study, kind: str, sign: int, mw_per_h: Floats) -> Ties:
    bound = np.tile(mw_per_h * study.step_hours, (study.periods, 1))
    bound[0] += sign * study.units.initial_mw
    hour, unit = np.nonzero(np.isfinite(bound))
    before = _picking(study, np.maximum(hour - 1, 0), unit, sign * (hour > 0))
    matrix = _picking(study, hour, unit, sign) - before
    return Ties(matrix, bound[hour, unit], np.full(len(hour), kind), hour, unit)


def _energy_caps(study: Study) -> Ties:
    energy = study.bids.energy_mwh
    capped = np.flatnonzero(np.isfinite(energy) & (energy > 0))
    owner, first = len(study.generators) + capped, np.zeros(len(capped), dtype=np.int64)
    one_hour = _picking(study, first, owner, -1)[:, : len(study.generators) + len(study.bids)]
    matrix = sparse.hstack([one_hour] * study.periods, format="csr")
    kind = np.full(len(capped), "energy")
    return Ties(matrix, energy[capped] / study.step_hours, kind, first - 1, owner)


def _picking(study: Study, hour: Ints, owner: Ints, weight: np.ndarray | int) -> sparse.csr_array:
    owners = len(study.generators) + len(study.bids)
    places = np.arange(len(hour)), hour * owners + owner
    weights = weight * np.ones(len(hour))
    return sparse.csr_array((weights, places), (len(hour), study.periods * owners))
