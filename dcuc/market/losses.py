"""The optimum with losses, by a sequence of quadratic programs in the angle formulation.

Each round linearises the losses at the last flows, so that the rows carry new loss factors. The
losses' curvature, priced at the last prices, enters the objective as a penalty on moving the flows.
It vanishes at the end, and keeps marginal units from trading places for ever.
"""

import numpy as np

from cases.arrays import Bools, Floats
from cases.results.result import Progress
from dcuc.market.lossless import priced_limits
from dcuc.network import Angles, DcPoint, LinearForm
from dcuc.solving import NoOptimum, PrimalDual, solve_interior
from dcuc.solving.polish import polished

_MOST_ROUNDS = 60
_SETTLED = 1e-8
_NEAR = 0.3  # a limit is monitored from this share of it


def solve_with_losses(form: LinearForm, lossless: DcPoint, progress: Progress) -> DcPoint:
    point, whole = form.blank_point(), priced_limits(form, lossless)
    flows_mw, prices = (
        form.network.flows.at(lossless.x),
        whole.prices(whole.primal_dual(lossless).y),
    )
    for hours in form.spans():
        progress("Iterating the loss factors", hours.start, form.periods)
        angles, found = _iterated(form, hours, flows_mw[hours], prices[hours])
        angles.store(found, point)
    return point


def _iterated(
    form: LinearForm, hours: range, flows_mw: Floats, prices: Floats
) -> tuple[Angles, PrimalDual]:
    grid, found, during = form.network.grid, None, slice(hours.start, hours.stop)

    def within(share: float, flows_mw: Floats) -> Bools:
        near = form.limits.slack_mw(flows_mw, during) <= share * np.abs(form.limits.bound[during])
        return near.any(axis=0) & ~form.limits.rows.is_implied

    monitored = within(_NEAR, flows_mw)
    for _ in range(_MOST_ROUNDS):
        # A negative price or resistance makes the true curvature negative, which no QP takes.
        both_ends = np.abs(prices[:, grid.from_bus] + prices[:, grid.to_bus])
        curvature = np.abs(grid.loss_per_mw2) * np.maximum(both_ends, 1e-3)
        angles = Angles(form, hours, np.flatnonzero(monitored), flows_mw)
        angles.draw_flows_to(flows_mw, curvature)
        # After the first round the same limits mostly bind, and one linear solve does.
        found = (found and polished(angles.program, found, 3)) or solve_interior(angles.program)
        if (within(0, found.x[angles.flows]) & ~monitored).any():
            monitored, found = monitored | within(_NEAR, found.x[angles.flows]), None
            continue
        moved = found.x[angles.flows] - flows_mw
        flows_mw, prices = flows_mw + moved, found.y[angles.balances]
        mispriced = np.abs(curvature * moved).max(initial=0) / max(1.0, np.abs(prices).mean())
        if max(mispriced, np.abs(grid.losses_at_buses_mw(moved)).sum(axis=1).max()) < _SETTLED:
            return angles, found
    raise NoOptimum(f"the loss factors did not settle in {_MOST_ROUNDS} rounds")
