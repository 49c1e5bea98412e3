"""The paper's method: every Disco's KKT conditions, solved by Levenberg-Marquardt.

With φ(a, b) = a + b - √(a² + b²) and m the owner's marginal profit, each DG and hour gives

    φ(DG - min, -φ(max - DG, m)) = 0

The market's own conditions, and each Disco's multipliers on them, are solved exactly at every
iterate, so the DG is the only unknown. A root is stationary, and need not be an equilibrium.
"""

from collections.abc import Iterator

import numpy as np

from cases.arrays import Floats
from dcuc.equilibrium.horizon import Horizon
from dcuc.equilibrium.pivoting import Blocked

ROOT = 1e-8
_MOST_STEPS = 200


def iterates(horizon: Horizon, dg_mw: Floats) -> Iterator[tuple[Floats, float]]:
    """Each schedule with its largest residual, until a root is reached or no step helps."""
    point = dg_mw[horizon.during].ravel()
    residual, jacobian = _equations(horizon, point)
    damping, is_new = 1e-3, True
    for _ in range(_MOST_STEPS):
        error = float(np.abs(residual).max(initial=0))
        if is_new:
            yield _schedule(horizon, point), error
        if error < ROOT or damping > 1e9:
            return
        normal = jacobian.T @ jacobian + damping * np.eye(len(point))
        trial = point - np.linalg.solve(normal, jacobian.T @ residual)
        try:
            there = _equations(horizon, trial)
            is_new = bool(there[0] @ there[0] < residual @ residual)
        except Blocked:
            is_new = False
        if is_new:
            point, (residual, jacobian) = trial, there
        damping = max(damping / 5, 1e-12) if is_new else damping * 4


def _schedule(horizon: Horizon, point: Floats) -> Floats:
    dg = horizon.game.discos.dg
    dg_mw = dg.min_mw.copy()
    dg_mw[horizon.during] = point.reshape(len(horizon.hours), len(dg))
    return np.clip(dg_mw, dg.min_mw, dg.max_mw)


def _equations(horizon: Horizon, point: Floats) -> tuple[Floats, Floats]:
    dg = horizon.game.discos.dg
    low, high = dg.min_mw[horizon.during].ravel(), dg.max_mw[horizon.during].ravel()
    inside = _schedule(horizon, point)
    marginal, slopes = np.zeros(len(point)), np.zeros((len(point), len(point)))
    for span, region in horizon.cleared(inside):
        own = (span.hours.start - horizon.hours.start) * len(dg) + np.arange(len(span.low))
        by_dg = np.eye(len(span.parameters(inside)), 1 + len(own))
        for disco in np.unique(span.dg_owner):
            rows = 2 * span.profit(region, disco, by_dg)[1:][span.dg_owner == disco]
            marginal[own[span.dg_owner == disco]] = rows @ np.append(1, point[own])
            slopes[np.ix_(own[span.dg_owner == disco], own)] = rows[:, 1:]
    inner, by_room, by_marginal = _fischer_burmeister(high - point, marginal)
    outer, by_output, by_inner = _fischer_burmeister(point - low, -inner)
    jacobian = np.diag(by_output + by_inner * by_room) - (by_inner * by_marginal)[:, None] * slopes
    return outer, jacobian


def _fischer_burmeister(a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
    """φ and its two derivatives."""
    length = np.maximum(np.hypot(a, b), 1e-300)
    return a + b - length, 1 - a / length, 1 - b / length
