"""The data that a multiplier is affine in: one for each participant and hour, and for each binding
row that is not on flows.

A marginal participant's datum is its intercept. Any other's is the MW at which it is held: a limit,
or a kink of its offer. A row's is its bound, such as a ramp in MW or a shifting bid's MWh.
"""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from cases.arrays import Bools, Floats, Ints
from dcuc.congestion.basis import ActiveSet
from opf.model.tolerances import AT_LIMIT_MW

PARTS = ("constant", "marginal_offers", "generators_at_limit", "demands_at_limit", "marginal_bids")
_MARGINAL_OFFER, _SUPPLY_AT_LIMIT, _DEMAND_AT_LIMIT, _MARGINAL_BID = range(1, 5)


@dataclass(frozen=True)
class Data:
    hour: Ints
    """From 0; -1 for a row of the horizon."""
    owner: Ints
    """A row of the table of owners."""
    block: Ints
    """The block whose intercept or output the datum is; -1 for a row."""
    row: Ints
    """-1 for a participant."""
    is_intercept: Bools
    scale: Floats
    """The change in the block's linear cost or MW, or the row's bound, per unit of the datum."""
    value: Floats
    lowest: Floats
    """With `highest`: how far the datum can move and still be the same thing."""
    highest: Floats
    part: Ints
    is_idle: Bools
    """A last resort that is not used: it adds nothing, and is not listed."""

    def __len__(self) -> int:
        return len(self.hour)

    @property
    def is_held_demand(self) -> Bools:
        return (self.part == _DEMAND_AT_LIMIT) & (self.block >= 0)


def market_data(active: ActiveSet) -> tuple[Data, pd.DataFrame]:
    """The data, and the `kind, id, bus` of their owners."""
    traded, participants = _participants(active)
    bounds, limits = _bounds(active, participants)
    data = Data(*(np.r_[getattr(traded, f.name), getattr(bounds, f.name)] for f in fields(Data)))
    owners = pd.concat([participants, limits]) if len(limits) else participants
    return data, owners[["kind", "id", "bus"]]


def _participants(active: ActiveSet) -> tuple[Data, pd.DataFrame]:
    form, model, program = active.form, active.market.model, active.program
    kink, is_closed = (model.by_column(name)[form.columns] for name in ("kink_mw", "is_closed"))
    starts, owner_of = np.flatnonzero(np.isneginf(kink)), np.cumsum(np.isneginf(kink)) - 1
    labels = [b.label.of(np.arange(len(b))) for b in model.blocks if form.has(b)]
    feeds, numbers = form.feeds[starts], active.market.study.network.buses.numbers
    bus = np.append(numbers[feeds.indices], 0)[
        np.where(np.diff(feeds.indptr), feeds.indptr[:-1], -1)
    ]
    name, item, ids = (
        np.concatenate([label[key] for label in labels])[starts] for key in ("limit", "item", "id")
    )
    # Where one item has several variables, such as a store, each goes by its own name.
    kind = np.where(np.char.islower(name), name, item).astype(object)
    is_demand = feeds.sum(axis=1) < 0
    owners = pd.DataFrame({"kind": kind, "item": item, "id": ids, "bus": bus})
    at_bus = owners.groupby(["item", "id"])["bus"].transform("max")
    owners = owners.assign(bus=np.where(bus == 0, at_bus, bus), is_demand=is_demand)

    def hourly(values: np.ndarray) -> np.ndarray:
        return values.reshape(form.periods, -1)

    marginal = np.where(hourly(active.is_marginal), np.arange(active.width), -1)
    block = np.maximum.reduceat(marginal, starts, axis=1)
    is_intercept = block >= 0
    block = np.where(is_intercept, block, starts)
    hour, owner = np.mgrid[: form.periods, : len(starts)]
    mw, floor, ceiling = (
        np.add.reduceat(hourly(values), starts, axis=1) + 0.0
        for values in (active.found.x, program.lower, program.upper)
    )

    at_floor, at_ceiling = mw - floor < AT_LIMIT_MW, ceiling - mw < AT_LIMIT_MW
    lowest = np.where(at_floor & ~is_demand, -np.inf, floor)
    # A bid with nothing to take might not want more, if it were given some.
    declines = (hourly(active.reduced_cost)[hour, block] > 0) | is_closed[starts]
    highest = np.where(at_ceiling & ~(is_demand & at_floor & declines), np.inf, ceiling)
    output = mw[:, owner_of]
    is_here = np.abs(kink - output) < AT_LIMIT_MW
    below = np.where(np.where(is_here, at_floor[:, owner_of], kink < output), kink, -np.inf)
    above = np.where(np.where(is_here, at_ceiling[:, owner_of], kink > output), kink, np.inf)
    lowest = np.maximum(lowest, np.maximum.reduceat(below, starts, axis=1))
    highest = np.minimum(highest, np.minimum.reduceat(above, starts, axis=1))

    sign = np.where(is_demand, -1.0, 1.0)
    marginal_part = np.where(is_demand, _MARGINAL_BID, _MARGINAL_OFFER)
    columns: tuple[np.ndarray, ...] = (
        *(hour, owner, block, np.full(block.shape, -1), is_intercept),
        np.where(is_intercept, sign, 1.0),
        np.where(is_intercept, sign * hourly(program.linear)[hour, block] + 0.0, mw),
        np.where(is_intercept, -np.inf, lowest),
        np.where(is_intercept, np.inf, highest),
        np.where(is_intercept, marginal_part, _SUPPLY_AT_LIMIT + is_demand),
        model.by_column("is_last_resort")[form.columns][starts] & ~is_intercept & (mw == 0),
    )
    return Data(*(column.ravel() for column in columns)), owners


def _bounds(active: ActiveSet, participants: pd.DataFrame) -> tuple[Data, pd.DataFrame]:
    form = active.form
    is_datum = (np.diff(form.by_flow.indptr) == 0) & ~(form.rows.is_firm & form.rows.is_equality)
    rows = np.flatnonzero(is_datum & active.is_binding[: len(is_datum)])
    records = form.rows[rows]
    names = form.named(records)
    # A participant's own limit goes by the limit's name, at that participant's bus.
    known = participants.drop_duplicates(["item", "id"])
    whose = dict(zip(zip(known["item"], known["id"]), zip(known["bus"], known["is_demand"])))
    found = [whose.get(key) for key in zip(names["item"], names["id"])]
    bus, is_demand = np.array([each or (0, 0) for each in found], dtype=np.int64).reshape(-1, 2).T
    kind = np.where([each is None for each in found], names["item"], names["limit"])
    data = Data(
        hour=records.period,
        owner=len(participants) + np.arange(len(rows)),
        block=np.full(len(rows), -1),
        row=rows,
        is_intercept=np.zeros(len(rows), dtype=bool),
        scale=1 / records.scale,
        value=form.program.bound[rows] * records.scale,
        # The first hour's bound takes in the initial state, which may be anything.
        lowest=np.where(records.period == 0, -np.inf, names["least"].to_numpy(float)),
        highest=np.full(len(rows), np.inf),
        part=_SUPPLY_AT_LIMIT + is_demand,
        is_idle=np.zeros(len(rows), dtype=bool),
    )
    return data, pd.DataFrame({"kind": kind, "id": names["id"], "bus": bus})
