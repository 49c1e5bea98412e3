"""The paper's method: every Disco's KKT conditions, solved by Levenberg-Marquardt.

With φ(a, b) = a + b - √(a² + b²) and m the owner's marginal profit, each DG and hour gives

    φ(DG - min, -φ(max - DG, m)) = 0

The market's own conditions, and each Disco's multipliers on them, are solved exactly at every
iterate, so the DG is the only unknown. A root is stationary, and need not be an equilibrium.
"""

from collections.abc import Callable

import numpy as np

from cases.arrays import Floats
from dcuc.equilibrium.horizon import Subgame
from dcuc.equilibrium.pivoting import Blocked

ROOT = 1e-8
_MOST_STEPS = 200


def find_root(horizon: Subgame, dg_mw: Floats, improved: Callable[[Floats], None]) -> float:
    """The largest residual where the method ends. `improved` hears of each better schedule."""
    from scipy.optimize import least_squares  # slow to import, and no other method needs it

    start = dg_mw[horizon.during].ravel()
    best = _equations(horizon, start)[0]
    improved(_schedule(horizon, start))

    def residuals(point: Floats) -> Floats:
        nonlocal best
        try:
            found = _equations(horizon, point)[0]
        except Blocked:  # no market clears there, so the step must shrink
            return 10 * np.abs(best) + 1
        if found @ found < best @ best:
            best = found
            improved(_schedule(horizon, point))
        return found

    if np.abs(best).max(initial=0) >= ROOT:
        stops = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14) | {"max_nfev": _MOST_STEPS}
        least_squares(residuals, start, lambda x: _equations(horizon, x)[1], method="lm", **stops)
    return float(np.abs(best).max(initial=0))


def _schedule(horizon: Subgame, point: Floats) -> Floats:
    dg = horizon.game.discos.dg
    dg_mw = dg.min_mw.copy()
    dg_mw[horizon.during] = point.reshape(len(horizon.hours), len(dg))
    return np.clip(dg_mw, dg.min_mw, dg.max_mw)


def _equations(horizon: Subgame, point: Floats) -> tuple[Floats, Floats]:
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
