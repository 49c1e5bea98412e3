"""Split each real-power price into energy, loss, congestion and voltage parts.

Hold the voltage at the reference and wherever a unit can vary its Q, as a power flow does. The
other states u (angles, and the remaining magnitudes) are stationary:

    J_uᵀ·λ = -(∇·μ of every limit on flows) - (voltage limits' μ + the held buses' ∇Q·lmp_q)

where λ is lmp_p everywhere and lmp_q at the other buses. With the reference weights w, the system
is square, and linear in three sources, each solved for on its own:

    energy + loss    no right side, and w·λ = the weighted mean of lmp_p, which is `energy`
    congestion       the first right side, and w·λ = 0
    voltage          the second right side, and w·λ = 0

So `loss` is `energy` times the losses that one more MW at the bus causes, served by the reference.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

import numpy as np
import pandas as pd
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from cases.arrays import Floats, Ints
from cases.study.price_reference import reference_weights
from opf.ac.model import AcMarket
from opf.model import Point, Problem
from opf.solving.cores import on_cores
from opf.solving.stack import Stack, batches

# Nearly symmetric, and far too sparse for supernodes to pay.
_SPARSE_LU = {"diag_pivot_thresh": 0.01, "relax": 1, "panel_size": 1}


def price_parts(
    market: AcMarket, point: Point, load_mw: Floats, hours: Ints, cores: int = 1
) -> dict[str, Floats]:
    """(period, bus) by part. All but `energy` are NaN outside `hours`, and where the power flow
    is singular."""
    study, grid = market.study, market.grid
    buses, generators, weights = (
        study.network.buses,
        study.generators,
        reference_weights(study, load_mw),
    )
    is_balance = np.isin(np.arange(point.y.shape[1]), np.r_[grid.p.index, grid.q.index])
    priced = market.problem.monitoring(is_balance | point.y.any(axis=0))
    energy = study.at_buses(buses.island, weights * point.y[:, grid.p.index])[:, buses.island]
    parts = np.full((study.periods, len(buses), 3), np.nan)
    regulates = (generators.q_min_mvar < generators.q_max_mvar) & np.isnan(generators.q_per_p)
    alike = pd.factorize(np.array([each.tobytes().hex() for each in regulates[hours]]))[0]

    def split(own: Ints) -> list[tuple[int, Floats]]:
        free = np.setdiff1d(np.flatnonzero(~buses.is_reference), generators.bus[regulates[own[0]]])
        return list(_solved(market, priced, point, own, free, weights, energy))

    groups = [hours[alike == k] for k in range(alike.max() + 1)]
    pieces = [own for group in groups for own in np.array_split(group, cores) if len(own)]
    for hour, solved in chain(*on_cores(split, pieces, cores)):
        parts[hour] = solved
    total, congestion, voltage = np.moveaxis(parts, 2, 0)
    found = {"energy": energy, "loss": total - energy, "congestion": congestion, "voltage": voltage}
    return {name: market.model.price * part for name, part in found.items()}


def _solved(
    market: AcMarket,
    priced: Problem,
    point: Point,
    alike: Ints,
    free: Ints,
    weights: Floats,
    energy: Floats,
) -> Iterator[tuple[int, Floats]]:
    """The (bus, source) solutions, in hours in which the same magnitudes are `free`."""
    grid, problem, buses = market.grid, market.problem, market.study.network.buses
    va, vm, p, q = grid.va.columns, grid.vm.columns, grid.p.index, grid.q.index
    count = len(buses)
    references = np.flatnonzero(buses.is_reference)
    anchors = references[np.unique(buses.island[references], return_index=True)[1]]

    # An island's angles sum to nothing new, so its anchor's equation makes room for w·λ.
    states, prices = np.r_[va, vm[free]], np.r_[p, q[free]]
    equation, unknown = np.full(problem.variables, -1), np.full(len(problem.monitored), -1)
    equation[states], unknown[prices] = np.arange(len(states)), np.arange(len(prices))
    equation[va[anchors]] = -1
    is_balance = np.isin(np.arange(len(unknown)), np.r_[p, q])

    rows, columns = priced.rows[priced.pattern.jacobian_rows], priced.pattern.jacobian_columns
    counted = equation[columns] >= 0
    inside = counted & (unknown[rows] >= 0)
    sources = [
        np.flatnonzero(counted & of) for of in (~is_balance[rows], is_balance[rows] & ~inside)
    ]
    places = (
        np.r_[equation[columns[inside]], anchors[buses.island]],
        np.r_[unknown[rows[inside]], np.arange(count)],
    )
    # A second reference bus holds an angle difference, which is a limit like a branch's.
    bounds = np.where(
        equation[states] >= 0, (point.z_upper[alike] - point.z_lower[alike])[:, states], 0
    )

    size = len(states)
    system = _System(places, size)
    for part in batches(len(alike), problem.variables):
        hours = alike[part]
        entries = Stack(priced.during(hours)).evaluate(point.x[hours].ravel()).jacobian
        jacobians = entries[: len(hours) * len(rows)].reshape(len(hours), -1)
        for hour, jacobian, pressed in zip(hours, jacobians, bounds[part]):
            rhs = np.zeros((size, 3))
            rhs[anchors, 0] = energy[hour, anchors]
            for k, source in enumerate(sources, start=1):
                pull = jacobian[source] * point.y[hour, rows[source]]
                rhs[:, k] = -np.bincount(equation[columns[source]], pull, size)
            rhs[:count, 1] -= pressed[:count]
            rhs[count:, 2] -= pressed[count:]
            data = np.concatenate([jacobian[inside], weights[hour]])
            with suppress(RuntimeError):  # singular
                yield hour, system.solve(data, rhs)[:count]


class _System:
    """Square systems of one pattern. Ordering it takes three times as long as a factorisation."""

    def __init__(self, places: tuple[Ints, Ints], size: int) -> None:
        self._places, self._shape = places, (size, size)
        self._ordered: tuple[Ints, csc_array] | None = None

    def solve(self, data: Floats, rhs: Floats) -> Floats:
        if self._ordered is None:
            matrix = csc_array((data, self._places), self._shape)
            position = splu(matrix, "MMD_AT_PLUS_A", **_SPARSE_LU).perm_c
            moved = tuple(position[each] for each in self._places)
            self._ordered = position, csc_array((np.arange(len(data)), moved), self._shape)
        position, slots = self._ordered
        matrix = csc_array((data[slots.data], slots.indices, slots.indptr), self._shape)
        moved_rhs = np.empty_like(rhs)
        moved_rhs[position] = rhs
        return splu(matrix, "NATURAL", **_SPARSE_LU).solve(moved_rhs)[position]
