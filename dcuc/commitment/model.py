"""Network-constrained unit commitment with load shifting, in Pyomo. Power is in MW.

    minimise  Σ Δt·(at_minimum·on + price·x) + startup·start + shutdown·stop  [+ W·Δt·up]

It is (1)-(29) of Zhao and Wu (2014), with three binaries for each unit and hour and the minimum
times of Rajan and Takriti (2005). Line limits, the penalty W and the price condition join later.
"""

from typing import Any

import numpy as np
from pyomo import environ as pyo

from dcuc.commitment.system import System


def commitment_model(system: System) -> Any:
    model = pyo.ConcreteModel()
    _status(model, system)
    _minimum_times(model, system)
    _output(model, system)
    _ties(model, system)
    _reserves(model, system)
    _shifting(model, system)
    _balance(model, system)
    _adequacy(model, system)
    _cost(model, system)
    return model


def _variables(low: Any, high: np.ndarray, domain: Any = pyo.Reals) -> Any:
    """One for each (period, item), between these bounds."""
    lows, highs = np.broadcast_to(low, high.shape).astype(float).tolist(), (high + 0.0).tolist()
    index = map(range, high.shape)
    return pyo.Var(*index, domain=domain, bounds=lambda _, t, k: (lows[t][k], highs[t][k]))


def _committed(system: System) -> list[tuple[int, int]]:
    units = np.flatnonzero(system.terms.is_committed).tolist()
    return [(t, g) for g in units for t in range(system.study.periods)]


def _above_minimum(model: Any, system: System, t: int, g: int) -> Any:
    blocks = range(*np.searchsorted(system.offers.unit, [g, g + 1]))
    return sum(model.x[t, k] for k in blocks)


def _status(model: Any, system: System) -> None:
    """on[t] - on[t-1] = start[t] - stop[t]."""
    terms = system.terms
    switches = np.broadcast_to(terms.is_committed, terms.held_on.shape)
    model.on = _variables(terms.held_on, ~terms.held_off, pyo.Binary)
    model.start = _variables(0, switches, pyo.Binary)
    model.stop = _variables(0, switches, pyo.Binary)
    model.switching = pyo.ConstraintList()
    for t, g in _committed(system):
        before = model.on[t - 1, g] if t else int(terms.was_on[g])
        model.switching.add(model.on[t, g] - before == model.start[t, g] - model.stop[t, g])


def _minimum_times(model: Any, system: System) -> None:
    """A unit that started within its minimum up time is on; one that stopped likewise is off."""
    terms = system.terms
    model.minimum_times = rows = pyo.ConstraintList()
    for t, g in _committed(system):
        up, down = (range(max(t + 1 - n[g], 0), t + 1) for n in (terms.min_up, terms.min_down))
        rows.add(sum(model.start[s, g] for s in up) <= model.on[t, g])
        rows.add(sum(model.stop[s, g] for s in down) + model.on[t, g] <= 1)


def _output(model: Any, system: System) -> None:
    """x ≤ width·free. A unit with a ramp limit is not free in its first hour on or its last."""
    terms, offers = system.terms, system.offers
    model.x = _variables(0, offers.width_mw)
    model.free = _variables(~terms.is_committed, ~terms.held_off)
    model.output = rows = pyo.ConstraintList()
    for t, g in _committed(system):
        on, free, start = model.on[t, g], model.free[t, g], model.start[t, g]
        if not terms.starts_at_minimum[g]:
            rows.add(free == on)
        elif t + 1 == system.study.periods:
            rows.add(free == on - start)
        elif terms.min_up[g] > 1:
            rows.add(free == on - start - model.stop[t + 1, g])
        else:  # its first hour may be its last
            rows.add(free <= on - start)
            rows.add(free <= on - model.stop[t + 1, g])
            rows.add(free >= on - start - model.stop[t + 1, g])
    widths, unit = offers.width_mw.tolist(), offers.unit.tolist()
    for t, k in np.argwhere((offers.width_mw > 0) & terms.is_committed[offers.unit]).tolist():
        rows.add(model.x[t, k] <= widths[t][k] * model.free[t, unit[k]])


def _ties(model: Any, system: System) -> None:
    """Ramps and DC lines: see `ties`."""
    ties, count = system.ties, len(system.study.generators)
    outputs, frees = ties.by_output.tolil(), ties.by_free.tolil()
    model.ties = pyo.ConstraintList()
    for row, is_equality in enumerate(ties.is_equality):
        pairs = zip(outputs.rows[row], outputs.data[row])
        left = sum(a * _above_minimum(model, system, *divmod(k, count)) for k, a in pairs)
        pairs = zip(frees.rows[row], frees.data[row])
        right = ties.bound_mw[row] + sum(a * model.free[divmod(k, count)] for k, a in pairs)
        model.ties.add(left == right if is_equality else left <= right)


def _reserves(model: Any, system: System) -> None:
    """spin ≤ spin_mw·on and P + spin ≤ PMAX·on. Units that are off add their quick start."""
    terms = system.terms
    span = terms.high_mw - terms.low_mw
    most = np.minimum(terms.spin_mw, span)
    model.spin = _variables(0, most)
    model.headroom, model.spinning, model.operating = (pyo.ConstraintList() for _ in range(3))
    quick = [(g, mw) for g, mw in enumerate(terms.quick_start_mw.tolist()) if mw]
    for t in np.flatnonzero(terms.spinning_mw + terms.operating_mw).tolist():
        for g in np.flatnonzero(most[t]).tolist():
            spin, room = model.spin[t, g], float(most[t, g]) * model.on[t, g]
            if beyond := float(span[t, g] - most[t, g]):
                model.headroom.add(spin <= room)
                room = room + beyond * model.free[t, g]
            model.headroom.add(_above_minimum(model, system, t, g) + spin <= room)
        # With no unit to give any, the row still needs a variable; this one is held at zero.
        spinning = sum(model.spin[t, g] for g in np.flatnonzero(most[t]).tolist() or [0])
        model.spinning.add(spinning >= terms.spinning_mw[t])
        standing = sum(mw * (1 - model.on[t, g]) for g, mw in quick)
        model.operating.add(spinning + standing >= terms.operating_mw[t])


def _shifting(model: Any, system: System) -> None:
    """Each load keeps its energy: Σ up = Σ down."""
    loads, hours = system.terms.shiftable, range(system.study.periods)
    model.up, model.down = _variables(0, loads.up_mw), _variables(0, loads.down_mw)
    model.energy = pyo.ConstraintList()
    for d in range(len(loads.bus)):
        model.energy.add(sum(model.up[t, d] - model.down[t, d] for t in hours) == 0)


def _balance(model: Any, system: System) -> None:
    """supply = Σ P - up + down at each bus, and in each island Σ supply = Σ demand."""
    study, terms = system.study, system.terms
    island, low = study.network.buses.island, terms.low_mw.tolist()
    used = np.isin(np.arange(len(island)), np.r_[study.generators.bus, terms.shiftable.bus])
    unbounded = np.where(used, np.inf, np.zeros(system.demand_mw.shape))
    model.supply = _variables(-unbounded, unbounded)
    model.at_bus, model.balance = pyo.ConstraintList(), pyo.ConstraintList()
    for t in range(study.periods):
        supply: dict[int, Any] = dict.fromkeys(np.flatnonzero(used).tolist(), 0)
        for g, bus in enumerate(study.generators.bus.tolist()):
            supply[bus] += low[t][g] * model.on[t, g]
        for k, bus in enumerate(system.block_bus.tolist()):
            supply[bus] += model.x[t, k]
        for d, bus in enumerate(terms.shiftable.bus.tolist()):
            supply[bus] += model.down[t, d] - model.up[t, d]
        for bus, total in supply.items():
            model.at_bus.add(model.supply[t, bus] == total)
        for own in range(island.max() + 1):
            total = sum(model.supply[t, bus] for bus in supply if island[bus] == own)
            model.balance.add(total == system.demand_mw[t, island == own].sum())


def _adequacy(model: Any, system: System) -> None:
    """Enough is on to meet load and reserve.

    The other rows imply these, but HiGHS finds far better cuts when they stand in one row each.
    """
    terms = system.terms
    span = terms.high_mw - terms.low_mw
    most = np.minimum(terms.spin_mw, span)
    model.capacity, model.spin_capacity = pyo.ConstraintList(), pyo.ConstraintList()

    def total(var: Any, t: int, weights: np.ndarray) -> Any:
        return sum(mw * var[t, k] for k, mw in enumerate(weights.tolist()) if mw or not k)

    for t, spinning in enumerate(terms.spinning_mw):
        able = total(model.on, t, terms.low_mw[t] + most[t]) + total(
            model.free, t, span[t] - most[t]
        )
        moved = total(model.down, t, np.ones(len(terms.shiftable.bus)))
        if terms.is_committed.any():
            model.capacity.add(able + moved >= system.demand_mw[t].sum() + spinning)
        if spinning and most[t].any():
            model.spin_capacity.add(total(model.on, t, most[t]) >= spinning)


def _cost(model: Any, system: System) -> None:
    offers, generators, step = system.offers, system.study.generators, system.study.step_hours
    shape = offers.at_minimum.shape
    parts = (
        (model.on, step * offers.at_minimum),
        (model.x, step * offers.price),
        (model.start, np.broadcast_to(generators.startup_cost, shape)),
        (model.stop, np.broadcast_to(generators.shutdown_cost, shape)),
    )
    pairs = (pair for var, cost in parts for pair in zip(cost.ravel().tolist(), var.values()))
    model.cost = pyo.Objective(expr=sum(cost * var for cost, var in pairs if cost))
