"""Split each real-power price into energy, loss, congestion and voltage parts.

Hold the voltage at every bus with a generator, as a power flow does. The other states u (angles,
and the remaining magnitudes) are stationary:

    J_uᵀ·λ = -(branch limits' ∇·μ) - (voltage limits' μ + the held buses' ∇Q·lmp_q)

where λ is lmp_p everywhere and lmp_q at the other buses. With the reference weights w, the system
is square, and linear in three sources, each solved for on its own:

    energy + loss    no right side, and w·λ = the weighted mean of lmp_p, which is `energy`
    congestion       the first right side, and w·λ = 0
    voltage          the second right side, and w·λ = 0

So `loss` is `energy` times the losses that one more MW at the bus causes, served by the reference.
"""

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from cases.arrays import Floats
from cases.price_reference import reference_weights
from opf.nlp.problem import Point
from opf.nlp.stack import Stack
from opf.welfare import Welfare


def price_parts(welfare: Welfare, point: Point, load_mw: Floats) -> dict[str, Floats]:
    """(period, bus) by part. An hour whose power flow is singular has NaN for all but `energy`."""
    study, grid, problem = welfare.market.study, welfare.grid, welfare.problem
    buses = study.network.buses
    count, weights = len(buses), reference_weights(study, load_mw)
    free = np.setdiff1d(np.arange(count), study.generators.bus)
    references = np.flatnonzero(buses.is_reference)
    anchors = references[np.unique(buses.island[references], return_index=True)[1]]

    # An island's angles sum to nothing new, so its anchor's equation makes room for w·λ.
    states, prices = np.r_[grid.va, grid.vm[free]], np.r_[grid.p, grid.q[free]]
    equation, unknown = np.full(problem.variables, -1), np.full(len(problem.watched), -1)
    equation[states], unknown[prices] = np.arange(len(states)), np.arange(len(prices))
    equation[grid.va[anchors]] = -1
    is_balance = np.isin(np.arange(len(unknown)), np.r_[grid.p, grid.q])

    priced = problem.watching(is_balance | point.y.any(axis=0))
    rows, columns = priced.rows[priced.pattern.jacobian_rows], priced.pattern.jacobian_columns
    counted = equation[columns] >= 0
    inside = counted & (unknown[rows] >= 0)
    sources = counted & ~is_balance[rows], counted & is_balance[rows] & ~inside
    places = (
        np.r_[equation[columns[inside]], anchors[buses.island]],
        np.r_[unknown[rows[inside]], np.arange(count)],
    )
    # A second reference bus holds an angle difference, which is a limit like a branch's.
    bounds = np.where(equation[states] >= 0, (point.z_upper - point.z_lower)[:, states], 0)

    energy = study.at_buses(buses.island, weights * point.y[:, grid.p])[:, buses.island]
    parts = np.full((3, study.periods, count), np.nan)
    for hour in range(study.periods):
        hours = np.array([hour])
        jacobian = Stack(priced.during(hours)).evaluate(point.x[hour]).jacobian[: len(rows)]
        rhs = np.zeros((len(states), 3))
        rhs[anchors, 0] = energy[hour, anchors]
        for k, source in enumerate(sources, start=1):
            pull = jacobian[source] * point.y[hour, rows[source]]
            rhs[:, k] = -np.bincount(equation[columns[source]], pull, len(states))
        rhs[:count, 1] -= bounds[hour, :count]
        rhs[count:, 2] -= bounds[hour, count:]
        matrix = csc_array((np.r_[jacobian[inside], weights[hour]], places), (len(states),) * 2)
        try:
            parts[:, hour] = (
                splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
                .solve(rhs)[:count]
                .T
            )
        except RuntimeError:
            continue
    found = {
        "energy": energy,
        "loss": parts[0] - energy,
        "congestion": parts[1],
        "voltage": parts[2],
    }
    return {name: welfare.market.price * part for name, part in found.items()}
