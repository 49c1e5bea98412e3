"""The market with every angle and flow as a variable: large and sparse, with no shift factors.

    flow = flow_matrix·θ - mw_per_rad·shift
    Σ flows leaving + losses - Σ blocks = -load        at each bus; its multiplier is the price

With losses, each round linearises them at the last flows, so that the rows carry new loss factors.
The losses' curvature, priced at the last prices, enters the objective as a penalty on moving the
flows. It vanishes at the end, and keeps marginal units from trading places for ever.
"""

import numpy as np
from scipy import sparse

from cases.arrays import Floats
from cases.results.result import Progress
from dcuc.market.model import Market, Solution
from dcuc.programs.interior import solve_interior
from dcuc.programs.polish import polished
from dcuc.programs.program import NoOptimum, Point, Program

_MOST_ROUNDS = 60
_SETTLED = 1e-8
# Angles are in hundredths of a radian, which brings their columns near the others in size.
_ANGLE_RAD = 0.01


class Nodal:
    """Some hours. The columns are the blocks, flows, then angles; the rows are the ties, balances,
    then the flows' definitions. Each kind runs hour by hour."""

    def __init__(self, market: Market, hours: range) -> None:
        self.market, self.hours = market, hours
        self.own = market.participants(hours)
        buses, flows = market.network.leaving.shape
        blocks, ties = len(self.own.linear), len(self.own.bound)
        self.flows = slice(blocks, blocks + len(hours) * flows)
        self.balances = slice(ties, ties + len(hours) * buses)

    def program(self, around_mw: Floats | None = None, curvature: Floats | None = None) -> Program:
        """With (hour, flow) `around_mw`, losses are linearised there."""
        market, network, own, count = self.market, self.market.network, self.own, len(self.hours)
        buses, flows = network.leaving.shape
        around = np.zeros((count, flows)) if around_mw is None else around_mw
        penalty = (0 * around if curvature is None else curvature).ravel()
        each = sparse.eye_array(count)
        outflow = sparse.block_diag([network.outflow_matrix(hour) for hour in around])
        by_angle = sparse.kron(each, -_ANGLE_RAD * network.flow_matrix, format="csr")
        matrix = sparse.block_array(
            [
                [own.matrix, None, None],
                [sparse.kron(each, -market.at_buses, format="csr"), outflow, None],
                [None, sparse.eye_array(count * flows), by_angle],
            ],
            format="csr",
        )
        demand = market.withdrawn_mw[self.hours] - network.losses_at_buses_mw(around)
        shift_mw = np.tile(network.mw_per_rad * network.shift_rad, count)
        forward, backward = np.split(market.limits.bound_mw, 2)
        swing = np.full(buses, np.inf)
        swing[network.slack] = 0
        angles = np.zeros(count * buses)
        return Program(
            np.r_[own.linear, -penalty * around.ravel(), angles],
            np.r_[own.quadratic, penalty, angles],
            np.r_[own.lower, np.tile(-backward, count), np.tile(-swing, count)],
            np.r_[own.upper, np.tile(forward, count), np.tile(swing, count)],
            matrix,
            np.r_[own.bound, -demand.ravel(), -shift_mw],
            np.r_[own.is_equality, np.ones(count * (buses + flows), dtype=bool)],
        )

    def store(self, program: Program, point: Point, solution: Solution) -> None:
        market, hours, count = self.market, self.hours, len(self.hours)
        solution.x[hours] = point.x[: self.flows.start].reshape(count, -1)
        solution.flows_mw[hours] = flows = point.x[self.flows].reshape(count, -1)
        solution.mu_ties[market.ties_in(hours)] = point.y[: self.balances.start]
        solution.price[hours] = point.y[self.balances].reshape(count, -1)[:, market.network.slack]
        pushing = -program.reduced_cost(point)[self.flows].reshape(count, -1)
        met = market.limits.slack_mw(flows) < 1e-3
        solution.mu_limits[hours] = met * np.maximum(np.hstack([pushing, -pushing]), 0)


def solve_nodal(market: Market, progress: Progress) -> Solution:
    solution = market.unsolved()
    for hours in market.spans():
        progress("Clearing the DC market", hours.start, market.study.periods)
        nodal = Nodal(market, hours)
        program = nodal.program()
        nodal.store(program, solve_interior(program), solution)
    return solution


def solve_with_losses(market: Market, start: Solution, progress: Progress) -> Solution:
    """`start` is the lossless solution."""
    solution, prices = market.unsolved(), market.prices(start)
    for hours in market.spans():
        progress("Iterating the loss factors", hours.start, market.study.periods)
        nodal = Nodal(market, hours)
        nodal.store(*_iterated(nodal, start.flows_mw[hours], prices[hours]), solution)
    return solution


def _iterated(nodal: Nodal, flows_mw: Floats, prices: Floats) -> tuple[Program, Point]:
    network, point = nodal.market.network, None
    for _ in range(_MOST_ROUNDS):
        # A negative price or resistance makes the true curvature negative, which no QP takes.
        curvature = np.abs(
            network.loss_per_mw2 * (prices[:, network.from_bus] + prices[:, network.to_bus])
        )
        curvature = np.maximum(curvature, 1e-3 * np.abs(network.loss_per_mw2))
        program = nodal.program(flows_mw, curvature)
        # After the first round the same limits mostly bind, and one linear solve does.
        point = (point and polished(program, point, guesses=3)) or solve_interior(program)
        moved = point.x[nodal.flows].reshape(flows_mw.shape) - flows_mw
        flows_mw, prices = flows_mw + moved, point.y[nodal.balances].reshape(prices.shape)
        mispriced = np.abs(curvature * moved).max(initial=0) / max(1.0, np.abs(prices).mean())
        if max(mispriced, np.abs(network.losses_at_buses_mw(moved)).sum(axis=1).max()) < _SETTLED:
            return program, point
    raise NoOptimum(f"the loss factors did not settle in {_MOST_ROUNDS} rounds")
