"""Meet the budgets through their prices, so that the hours never have to be joined.

Each hour pays π for what it draws on a budget, and is solved alone. Its Newton system tells how
that would change with π, which gives a Newton step on π. Hours that are each at a minimum, with
every budget met or free, are at a minimum of the whole.

That needs curvature in the budgets' variables, such as a bid's slope. Without it they would jump.
"""

from dataclasses import dataclass, replace

import numpy as np

from cases.arrays import Bools, Floats, Ints
from opf.model import Point, Problem
from opf.model.terms import OBJECTIVE, Linear, Polynomial
from opf.solving.attempts import Attempt, Job
from opf.solving.certificate import TOLERANCE, multiplier_level, row_excess, touched
from opf.solving.cores import Team, using_cores
from opf.solving.fallback import Fallbacks
from opf.solving.linked_kkt import is_large
from opf.solving.monitoring import Monitored
from opf.solving.paces import CLOSE, WARM, Pace

_MOST_VARIABLES, _MOST_ROUNDS = 50, 7
_HOURS_A_PART, _MOST_PARTS = 2, 16
# Over an even share of its budget, a variable's own price must move by this share of the level.
_LEAST_SLOPE = 0.02
_NEGLIGIBLE = TOLERANCE.feasibility / 10  # a change that the hour's other variables need not follow
# While the prices still change, the hours are solved only to these errors: see `Pace.aim`.
_FIRST_AIM, _SECOND_AIM, _LATER_AIM = 3e4, 30, 1
_NEARLY = 1e-3  # a change after which the next may well be negligible
_LEAST_RESPONSE = 1e-2  # of what curvature alone would allow


@dataclass
class Pricing:
    whole: Problem
    problem: Problem
    """Without coupling rows, and with the prices in its objective."""
    paid: Linear
    draws: Floats
    """(hour, variable of `paid`, budget)"""
    curvature: Floats
    prices: Floats

    @staticmethod
    def if_suited(whole: Problem, first: Attempt) -> "Pricing | None":
        coupling, point = whole.coupling, first.point
        own = coupling.is_budget[coupling.row]
        columns, local = np.unique(coupling.column[own], return_inverse=True)
        if point is None or whole.hours == 1 or not is_large(whole) or coupling.is_equality.any():
            return None
        if not 0 < len(columns) <= _MOST_VARIABLES:
            return None
        draws = np.zeros((whole.hours, len(columns), coupling.is_budget.sum()))
        budget = (np.cumsum(coupling.is_budget) - 1)[coupling.row[own]]
        np.add.at(draws, (coupling.hour[own], local, budget), coupling.weight[own])
        apart = whole.uncoupled()
        curvature = np.array(
            [_curvature(apart, t, point.x[0], columns) for t in range(whole.hours)]
        )
        share = (draws > 0).any(axis=0) @ coupling.bound[coupling.is_budget] / whole.hours
        if (
            curvature * share <= _LEAST_SLOPE * multiplier_level(point.y[:, whole.is_equality])
        ).any():
            return None
        prices = point.y_coupling[coupling.is_budget]
        paid = Linear(np.full(len(columns), OBJECTIVE), columns, draws @ prices)
        problem = replace(apart, terms=(*whole.terms, paid), _shared={})
        return Pricing(whole, problem, paid, draws, curvature, prices)

    @staticmethod
    def at_first(job: Job) -> Job:
        """For the hours at the first prices, which will change."""
        return replace(job, warm=tuple(pace._replace(aim=_FIRST_AIM) for pace in job.warm))

    def balance(self, point: Point, job: Job, attempts: list[Attempt], alike: Ints) -> bool:
        """Move `point` from the hours' optima at the first prices to that of the whole problem.

        If that fails, it is left as a start for joining them. `alike` is as `first_alike` gives it.
        """
        coupling, (distinct, counts) = self.whole.coupling, np.unique(alike, return_counts=True)
        point.y_coupling[coupling.is_budget] = self.prices
        if self._breaks_a_link(point):
            return False
        near = row_excess(self.problem.during(distinct), point.x[distinct]) > -self.problem.margin
        rows = Monitored(self.problem, near)
        count = min(-(-len(distinct) // _HOURS_A_PART), _MOST_PARTS)
        pieces = [distinct[k::count] for k in range(count)]
        team = Team(
            [
                _Part(self, own, counts[k::count], point.during(own), rows.twin(), job)
                for k, own in enumerate(pieces)
            ]
        )
        response: Floats | None = None
        is_exact = False
        with using_cores(job.cores_for(self.whole)):
            for _ in range(_MOST_ROUNDS):
                step, moved = self._step(point, response)
                move = float(np.abs(moved).max())
                if is_exact and move < _NEGLIGIBLE:
                    step, moved = self._step(point, None)
                    point.x[:, self.paid.columns] += moved
                    point.y_coupling[coupling.is_budget] += step
                    return not self._breaks_a_link(point)
                is_exact = response is not None and move < _NEARLY
                aim = _SECOND_AIM if response is None else 0 if is_exact else _LATER_AIM
                self.prices = point.y_coupling[coupling.is_budget] = self.prices + step
                try:
                    found = team.call("at", [(self.prices, move, aim)] * count)
                except FloatingPointError:
                    return False
                for own, (part, _, iterations) in zip(pieces, found):
                    point.put(own, part)
                    attempts[own[0]].iterations += iterations
                copies = np.flatnonzero(alike != np.arange(len(alike)))
                point.put(copies, point.during(alike[copies]))
                response = np.sum([each for _, each, _ in found], axis=0)
                if not self._responds(response):
                    return False
        return False

    def _breaks_a_link(self, point: Point) -> bool:
        coupling = self.whole.coupling
        return bool((touched(coupling.violation(point.x)) & ~coupling.is_budget).any())

    def _responds(self, response: Floats) -> bool:
        """If a budget's price moves nothing, it is not unique, and the buses' may not be either."""
        priced = self.prices > 0
        unit = np.sqrt(np.einsum("tvb,tv->tb", self.draws**2, 1 / self.curvature).max(axis=0))
        scaled = (response / unit / unit[:, None])[np.ix_(priced, priced)]
        return bool(np.linalg.eigvalsh(scaled).min(initial=1) > _LEAST_RESPONSE)

    def _step(self, point: Point, response: Floats | None) -> tuple[Floats, Floats]:
        """The change in prices that meets the budgets, and how each variable moves by its own
        curvature. `response` is the true fall in the budgets' use, while no bound changes."""
        whole, columns, draws = self.whole, self.paid.columns, self.draws
        x, pressed = point.x[:, columns], (point.z_lower - point.z_upper)[:, columns]
        room = whole.x_lower[:, columns] - x, whole.x_upper[:, columns] - x
        slack = -pressed / self.curvature
        is_free: Bools = (room[0] < slack) & (slack < room[1])
        slack[is_free] = 0  # the barrier's trace
        flat, give = draws.reshape(-1, draws.shape[2]), 1 / self.curvature.reshape(-1, 1)
        own = flat.T @ (flat * give * is_free.reshape(-1, 1))
        network = 0 * own if response is None else own - response
        excess = whole.coupling.excess(point.x)[whole.coupling.is_budget]
        step, steepest = 0 * self.prices, (flat.T @ (flat * give)).sum(axis=0)
        for _ in range(50 * whole.hours):
            moved = np.clip(slack - draws @ step / self.curvature, *room)
            missed = excess + moved.ravel() @ flat + network @ step
            step, before = np.maximum(step + missed / steepest, -self.prices), step
            if np.abs((step - before) * steepest).max() < 1e-12:
                break
        return step, moved


@dataclass
class _Part:
    """Some hours, which stay on one core."""

    pricing: Pricing
    hours: Ints
    counts: Ints
    """Of the hours that each stands for."""
    point: Point
    monitored: Monitored
    job: Job

    def at(self, prices: Floats, move: float, aim: float) -> tuple[Point, Floats, int]:
        """Their optima, how the budgets' use falls with the prices, and the steps taken."""
        draws, columns = self.pricing.draws, self.pricing.paid.columns
        self.pricing.paid.weight[self.hours] = draws[self.hours] @ prices
        solver = Fallbacks(self.monitored, self.job, None)
        response, steps = np.zeros((len(prices), len(prices))), 0
        paces: tuple[Pace, ...] = (
            CLOSE._replace(barrier=float(np.clip(1e-7 * move, 1e-11, CLOSE.barrier))),
            *WARM,
        )
        paces = tuple(pace._replace(aim=aim) for pace in paces)
        for k, hour in enumerate(self.hours):
            own = np.array([k])
            attempt, path = solver.refollow(np.array([hour]), self.point.during(own), paces)
            if attempt.point is None or path is None:
                raise FloatingPointError("an hour's minimum was not followed to the new prices")
            self.point.put(own, attempt.point)
            response += self.counts[k] * draws[hour].T @ path.response(columns) @ draws[hour]
            steps += attempt.iterations
        return self.point, response, steps


def _curvature(problem: Problem, hour: int, x: Floats, columns: Ints) -> Floats:
    """The objective's own, which a `Polynomial` alone can give."""
    found = np.zeros(problem.variables)
    weights = np.zeros((1, len(problem.monitored) + 1))
    weights[:, OBJECTIVE] = 1
    for term in problem.terms:
        if isinstance(term, Polynomial):
            second = term.during(np.array([hour])).at(x[None]).hessian(weights)
            found += np.bincount(term.columns, second[0][0], len(found))
    return found[columns]
