"""The data that a multiplier is affine in: one for each participant and hour, and each binding tie.

A marginal participant's datum is its intercept. Any other's is the MW at which it is held: a limit,
or a kink of its offer. A ramp's is its MW, and a shifting bid's energy is in MWh.
"""

from dataclasses import dataclass, fields

import numpy as np

from cases.arrays import Bools, Floats, Ints
from dcuc.congestion.basis import ActiveSet
from dcuc.market.blocks import generator_numbers
from dcuc.programs.program import TOUCHING

PARTS = ("constant", "marginal_offers", "generators_at_limit", "demands_at_limit", "marginal_bids")
KINDS = ("gen", "bid", "dcline", "ramp up", "ramp down", "energy")


@dataclass(frozen=True)
class Data:
    hour: Ints
    """From 0; -1 for a bid's energy."""
    owner: Ints
    block: Ints
    """The block whose intercept or output the datum is; -1 for a tie."""
    row: Ints
    """The tie's row; -1 for a participant."""
    is_intercept: Bools
    scale: Floats
    """The change in the block's intercept or MW, or the row's bound, per unit of the datum."""
    value: Floats
    lowest: Floats
    """With `highest`: how far the datum can move and still be the same thing."""
    highest: Floats
    part: Ints
    kind: Ints

    def __len__(self) -> int:
        return len(self.hour)


def market_data(active: ActiveSet) -> Data:
    both = _participants(active), _ties(active)
    return Data(*(np.concatenate([getattr(d, f.name) for d in both]) for f in fields(Data)))


def owner_labels(active: ActiveSet) -> tuple[Ints, Ints]:
    """Each owner's id and bus number."""
    study = active.market.study
    ids = np.r_[generator_numbers(study), np.arange(len(study.bids)) + 1]
    return ids, study.network.buses.numbers[np.r_[study.generators.bus, study.bids.bus]]


def _participants(active: ActiveSet) -> Data:
    market, study = active.market, active.market.study
    blocks, generators, bids = market.blocks, study.generators, study.bids
    starts = np.flatnonzero(np.diff(blocks.owner, prepend=-1))
    marginal = active.is_marginal.reshape(study.periods, -1)
    block = np.maximum.reduceat(np.where(marginal, np.arange(len(blocks)), -1), starts, axis=1)
    is_intercept = block >= 0
    block = np.where(is_intercept, block, starts)
    hour, owner = np.mgrid[: study.periods, : len(starts)]
    is_bid = owner >= len(generators)
    sign = np.where(is_bid, -1.0, 1.0)
    injected = blocks.by_owner(active.point.x.reshape(study.periods, -1))
    mw = sign * injected + 0.0

    floor = np.hstack([generators.p_min_mw, np.zeros(bids.max_mw.shape)])
    ceiling = np.hstack([generators.p_max_mw, bids.max_mw])
    at_floor, at_ceiling = mw - floor < TOUCHING, ceiling - mw < TOUCHING
    lowest, highest = np.where(at_floor, -np.inf, floor), np.where(at_ceiling, np.inf, ceiling)
    lowest = np.where(is_bid, 0.0, lowest)
    # A bid with nothing to take might not want more, if it were given some.
    declines = active.reduced_cost.reshape(study.periods, -1)[hour, block] < 0
    declines[:, len(generators) :] |= bids.energy_mwh == 0
    highest = np.where(is_bid & at_floor & at_ceiling & declines, 0.0, highest)
    kink, output = blocks.kink_mw, injected[:, blocks.owner]
    is_here = np.abs(kink - output) < TOUCHING
    below = np.where(is_here, at_floor[:, blocks.owner], kink < output)
    above = np.where(is_here, at_ceiling[:, blocks.owner], kink > output)
    lowest = np.maximum(lowest, np.maximum.reduceat(np.where(below, kink, -np.inf), starts, axis=1))
    highest = np.minimum(
        highest, np.minimum.reduceat(np.where(above, kink, np.inf), starts, axis=1)
    )

    is_terminal = (owner >= len(generators.rows)) & ~is_bid
    columns: tuple[np.ndarray, ...] = (
        hour,
        owner,
        block,
        np.full(block.shape, -1),
        is_intercept,
        np.where(is_intercept, 1.0, sign),
        np.where(is_intercept, blocks.linear[hour, block], mw),
        np.where(is_intercept, -np.inf, lowest),
        np.where(is_intercept, np.inf, highest),
        np.where(is_intercept, np.where(is_bid, 4, 1), np.where(is_bid, 3, 2)),
        is_bid + 2 * is_terminal,
    )
    return Data(*(column.ravel() for column in columns))


def _ties(active: ActiveSet) -> Data:
    ties = active.market.ties
    rows = np.flatnonzero(active.is_binding[: len(ties.hour)] & ~ties.is_equality)
    is_energy = ties.kind[rows] == "energy"
    scale = np.where(is_energy, 1 / active.market.study.step_hours, 1.0)
    return Data(
        hour=ties.hour[rows],
        owner=ties.owner[rows],
        block=np.full(len(rows), -1),
        row=rows,
        is_intercept=np.zeros(len(rows), dtype=bool),
        scale=scale,
        value=ties.bound_mw[rows] / scale,
        lowest=np.where(ties.hour[rows] == 0, -np.inf, 0.0),
        highest=np.full(len(rows), np.inf),
        part=np.where(is_energy, 3, 2),
        kind=np.array([KINDS.index(kind) for kind in ties.kind[rows]], dtype=np.int64),
    )
