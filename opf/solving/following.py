"""Follow an optimum to a neighbouring problem, by Mehrotra's predictor-corrector steps.

Bounds and inequality rows are treated alike, as  g(x) + s = 0  with slack s > 0 and multiplier
z > 0, so the start need not be feasible for the new problem. There is no line search: a run that
does not converge quickly to a certified minimum gives up, and leaves the problem to Ipopt.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from threading import Event
from typing import NamedTuple

import numpy as np

from cases.arrays import Bools, Floats, Ints
from opf.model import Point
from opf.solving.certificate import TOLERANCE, multiplier_level, touched
from opf.solving.kkt import Kkt
from opf.solving.linked_kkt import LinkedKkt
from opf.solving.paces import FAR, Pace
from opf.solving.stack import Stack

# Errors are shares of what the certificate allows.
_AIM, _ENOUGH, _ROUGH = 1e-2, 0.5, 3e3
_MOST_STEPS = 300
_SETTLED, _SETTLING_STEPS = 0.03, 15
_CUTS = 1.0, 0.4, 0.15, 0.05
_LATELY_DAMPED, _HELD_BARRIER = 1e-8, 3e-8
_CORRECTIONS, _MOST_PERTURBATIONS = 3, 3
_FLAT = 1e-5  # curvature that counts as none
_PERTURBATION = 3e-2
_LAST_BARRIER = 1e-11
_FIRST_LOOK, _LAST_LOOK = 1e-3, 1e-7  # barriers between which rows left out are seen to break
_LONG = 0.9  # of a full step
# Where the optimum is flat, only the barrier holds the steps. This one is still certified.
_FIRM_BARRIER = 0.1 * TOLERANCE.complementarity
_FIXED = 1e30  # on the diagonal, it holds a variable still
_LARGE_PRICE, _MOST_LOWERING = 2.0, 1e3
_HUGE = 1e4  # a price that would double with 10 kW more load
_UNSUSPECTED = 1e-2  # of that, a response that needs no second look


class _Step(NamedTuple):
    dx: Floats
    dy: Floats
    ds: Floats
    dz: Floats
    reach: tuple[float, float]
    """The longest primal and dual steps, up to 1, that keep s and z from turning negative."""


class Iterate:
    """The interior-point iterate of one problem."""

    def __init__(self, stack: Stack, kkt: Kkt | LinkedKkt, start: Point) -> None:
        self.stack, self.kkt = stack, kkt
        lower, upper = stack.x_lower, stack.x_upper
        self.fixed = np.flatnonzero(lower == upper)
        below, above = (np.flatnonzero(np.isfinite(b) & (lower < upper)) for b in (lower, upper))
        self.bounded = np.concatenate([below, above])
        self.sign = np.repeat([-1.0, 1.0], [len(below), len(above)])
        self.bound = np.concatenate([lower[below], upper[above]])
        self.limits = np.flatnonzero(~stack.is_equality)
        self.equalities = np.flatnonzero(stack.is_equality)
        self.n, self.k = len(lower), len(self.bounded)

        self.x = start.x.flatten()
        self.x[self.fixed] = lower[self.fixed]
        self.y = stack.multipliers(start)
        z_lower, z_upper = start.z_lower.ravel()[below], start.z_upper.ravel()[above]
        self.z = np.concatenate([z_lower, z_upper, self.y[self.limits]])
        self.iterations, self._damping, self._setbacks, self._perturbations = 0, 0.0, 0, 0
        self._is_factored = False
        self.is_minimum = False
        """Whether the point that was last `examined` is no saddle."""
        self._evaluate()
        self.s = np.maximum(-self.g, 0)

    def follow(
        self,
        pace: Pace,
        stop: Event,
        provisional: bool = False,
        strays: Callable[[Floats], bool] | None = None,
    ) -> Point | None:
        """The neighbouring minimum, or None if it was not reached.

        A `provisional` problem is solved again if one of its budgets binds. Once that is plain, a
        rough point is returned, since it will only be a start. So is one whose `x` `strays`
        over a row that was left out.
        """
        try:
            with np.errstate(all="raise", under="ignore"):
                return self._follow(pace, stop, provisional, strays)
        except FloatingPointError:
            return None

    def examined(self) -> Point:
        """This point, knowing which of its multipliers are unique. Leaves the system factored."""
        point, stiffness = self._point(), self._stiffness()
        # The inertia comes first: a pivot that cancels to zero leaves a system of no use.
        self.is_minimum = self._factor_as_minimum(stiffness)
        if not self.is_minimum:
            self._factor(stiffness)
        point.unique[:, self.stack.problem.rows] = self.stack.by_hour(~self._loose(stiffness))
        return point

    def response(self, columns: Ints) -> Floats:
        """How these variables of one hour fall for a unit of cost on each, by the last system."""
        if not self._is_factored:
            self._factor(self._stiffness())
        assert isinstance(self.kkt, Kkt)
        return self.kkt.inverse_at(columns, np.ones(len(columns), dtype=bool))[0]

    def near_miss(self, pace: Pace) -> Point | None:
        """Where a failed run stopped, if that is close enough for Ipopt to finish from.

        Ipopt would stay on a saddle, so one that a careful run can still leave is not offered.
        """
        on_saddle = self.error <= _ENOUGH and not pace.careful
        return self._point() if self.error < _ROUGH and not on_saddle else None

    def _point(self) -> Point:
        z = self.z[: self.k]
        z_lower, z_upper = (self._on_variables(z * (self.sign == side)) for side in (-1, 1))
        z_lower[self.fixed] = np.maximum(self.at.reduced[self.fixed], 0)
        z_upper[self.fixed] = np.maximum(-self.at.reduced[self.fixed], 0)
        return self.stack.point(self.x, self.y, z_lower, z_upper)

    def _loose(self, stiffness: Floats) -> Bools:
        """The rows whose multipliers only the barrier holds in place.

        Nudge every row's bound at random. A unique multiplier responds by a finite slope. Any
        other responds hugely, and in proportion to how stiff the binding limits are made.
        """
        loose = np.zeros(len(self.y), dtype=bool)
        nudge = np.zeros(self.n + len(self.y))
        for noise in _noise(2 * len(self.y)).reshape(2, -1):  # one may cancel by chance
            nudge[self.n + np.r_[self.equalities, self.limits]] = noise
            response = self.kkt.solve(nudge)
            size = np.abs(response[self.n :]) / (_HUGE * self.level)
            if size.max() > 1:
                by_stiffness = self.kkt.solve(self._give(stiffness) * response)
                loose |= (size > 1) & (np.abs(by_stiffness) > np.abs(response) / 2)[self.n :]
            elif size.max() < _UNSUSPECTED:
                break
        return loose

    def _give(self, stiffness: Floats) -> Floats:
        """The part of the Newton system's diagonal that the binding limits and the floors make."""
        binding = stiffness > 1
        give = np.r_[self._on_variables((stiffness * binding)[: self.k]), -self.kkt.floor[self.n :]]
        give[self.n + self.limits] += (binding / stiffness)[self.k :]
        return give

    def _follow(
        self, pace: Pace, stop: Event, provisional: bool, strays: Callable[[Floats], bool] | None
    ) -> Point | None:
        # A new limit that is just met has no multiplier yet, which hides that it may have many.
        if self.error > _AIM or (touched(self.g) & (self.z == 0)).any():
            if pace.adapts:
                barrier = max(2 * self._distance() ** 2, self._barrier())
                barrier = min(max(barrier, pace.barrier), FAR.barrier)
                pace = pace._replace(barrier=barrier)
            self._recentre(self.level * pace.barrier)
        best, lowest, barrier, stalled, objectives = np.inf, np.inf, np.inf, 0, []
        next_look = _FIRST_LOOK
        while self.error > _AIM and self.iterations < _MOST_STEPS and not stop.is_set():
            stalled += 1
            if self.error < 0.7 * best:
                best, stalled = self.error, 0
            # On the way down from a saddle, it is the objective that falls and not the error.
            if self._damping and _ENOUGH < self.error < 100 * _ROUGH and self.at.objective < lowest:
                lowest, stalled = self.at.objective - 1e-8 * abs(self.at.objective), 0
            # While steps are damped, the error may stand for long as the barrier comes down.
            if (
                self._damping > _LATELY_DAMPED
                and _LAST_BARRIER < (mu := (self.s * self.z).mean()) < barrier / 3
            ):
                barrier, stalled = mu, 0
            if stalled > (pace.patience if self.error > _ENOUGH else 2):
                break
            if provisional and self._is_good_start() and self._budget_binds():
                return self._point()
            if self.error < pace.aim and self._is_good_start():
                return self._point()
            if strays and self.iterations and _LAST_LOOK < self._barrier() < next_look:
                next_look = self._barrier() / 10
                if strays(self.x):
                    return self._point()
            objectives.append(self.at.objective)
            if pace.settles and self._damping and self._has_settled(objectives):
                return self._point()
            self._step(pace)
        if not self.error <= _ENOUGH:
            return None
        point = self.examined()
        return point if self.is_minimum else None

    def _has_settled(self, objectives: list[float]) -> bool:
        """To burn a surplus in the lines is a concave problem, along which the steps only crawl."""
        if len(objectives) < 3 * _SETTLING_STEPS:
            return False
        unsure = np.abs(self.at.excess[self.equalities]).sum() + (self.s * self.z).sum()
        return max(np.ptp(objectives[-_SETTLING_STEPS:]), unsure) < _SETTLED * objectives[-1]

    def _factor_as_minimum(self, stiffness: Floats) -> bool:
        """Whether the system has a minimum's inertia, with no more damping than rounding needs."""
        self._factor(stiffness)
        if self.kkt.is_minimum():
            return True
        self._factor(stiffness, _FLAT)  # where the optimum is flat, rounding decides some signs
        if self.kkt.is_minimum():
            return True
        # If they are wrong with no Hessian at all, rounding reaches further than that.
        self._factor(stiffness, _FLAT, is_curved=False)
        self._factor(stiffness, _FLAT * (1 if self.kkt.is_minimum() else 10))
        return self.kkt.is_minimum()

    def perturbed(self) -> Point:
        """This point, moved a little at random, so that a solver can slide off a saddle."""
        point = self._point()
        return replace(point, x=point.x + _PERTURBATION * _noise(self.n).reshape(point.x.shape))

    def _barrier(self) -> float:
        """Against the multipliers' level."""
        return float(np.mean(self.s * self.z)) / self.level

    def _stiffness(self) -> Floats:
        """A limit that is met binds, though a warm start may have left its multiplier tiny."""
        centred = self.level * _LAST_BARRIER / np.maximum(self.s, 1e-10)
        return np.maximum(self.z / np.maximum(self.s, 1e-14), centred / np.maximum(self.s, 1e-10))

    def _is_good_start(self) -> bool:
        """An hour that is infeasible by itself should fail here, where that is quick to see."""
        missed = max(np.abs(self.at.excess[self.equalities]).max(), self.g.max(initial=0))
        return self.error < 100 * _ROUGH and missed < _ROUGH * TOLERANCE.feasibility

    def _budget_binds(self) -> bool:
        budgets = slice(len(self.s) - self.stack.problem.coupling.active.sum(), None)
        return bool((self.z[budgets] > np.maximum(100 * self.s[budgets], 1e-2)).any())

    def _evaluate(self) -> None:
        self.y[self.limits] = self.z[self.k :]
        self.at = self.kkt.linearise(self.stack, self.x, self.y)
        distance = self.sign * (self.x[self.bounded] - self.bound)
        self.g = np.concatenate([distance, self.at.excess[self.limits]])
        self.error = self._error()

    def _error(self) -> float:
        """The largest residual, as a share of what the certificate allows."""
        level = self.level = multiplier_level(self.y[self.equalities])
        self.dual = self.at.reduced + self._on_variables(self.sign * self.z[: self.k])
        self.dual[self.fixed] = 0
        primal = max(np.abs(self.at.excess[self.equalities]).max(), self.g.max(initial=0))
        errors = (
            primal / TOLERANCE.feasibility,
            np.abs(self.dual).max() / level / TOLERANCE.stationarity,
            np.abs(self.g * self.z).max(initial=0) / level / TOLERANCE.complementarity,
        )
        return float(np.max(errors))

    def _distance(self) -> float:
        """What the equalities miss, as a share of their bounds: roughly, the change in load."""
        problem = self.stack.problem
        size = np.abs(problem.bound[:, problem.is_equality]).sum() + 1e-12
        return np.abs(self.at.excess[self.equalities]).sum() / size

    def _recentre(self, mu: float) -> None:
        """Back away from the boundary, so that limits are free to bind or to let go."""
        self.s = np.maximum(np.abs(self.g), mu / np.maximum(self.z, np.sqrt(mu)))
        self.z = np.maximum(self.z, mu / self.s)
        self._evaluate()

    def _step(self, pace: Pace) -> None:
        s, z, count = self.s, self.z, max(len(self.s), 1)
        is_flat = pace.careful and self._setbacks > 1
        self._factor(z / s, is_flat * _FLAT)
        if pace.careful:
            self._convexify(z / s)
        mu = (s * z).sum() / count + 1e-300
        predictor = self._direction(np.zeros(len(s)))
        a, b = predictor.reach
        predicted = ((s + a * predictor.ds) * (z + b * predictor.dz)).sum() / count
        last = _FIRM_BARRIER if is_flat else _LAST_BARRIER
        barrier = max(mu * min(predicted / mu, 1) ** 3, self.level * last)
        if self._damping > _LATELY_DAMPED:  # damped steps lag, and would jam on a low barrier
            held = self.error * max(_LAST_BARRIER, _HELD_BARRIER * self._damping)
            barrier = max(barrier, min(mu, self.level * held))
        # The second-order term is trusted in full, unless that shortens the step.
        second, trust = predictor.ds * predictor.dz, min(a, b)
        for share in (trust,) if pace.careful else (1, trust):
            step = self._direction(target := barrier - share * second)
            if min(step.reach) >= min(trust, _LONG):
                break
        for _ in range(1 if pace.careful else 2):
            if min(step.reach) > _LONG:
                break
            centred, aim = self._centred(step, target, barrier)
            if sum(centred.reach) < 1.01 * sum(step.reach):
                break
            step, target = centred, aim
        a, b = np.clip(1 - mu / self.level, 0.99, 0.99999) * np.array(step.reach)
        x, y, before = self.x, self.y, self.error
        self.iterations += 1
        # Along a flat direction a step can be so long that it leaves the linear model far behind.
        for cut in _CUTS:
            self.x, self.s = x + cut * a * step.dx, s + cut * a * step.ds
            self.y, self.z = y + cut * b * step.dy, z + cut * b * step.dz
            self._evaluate()
            if self.error < 10 * max(before, _ROUGH) or not pace.careful:
                break
        if pace.careful and mu < self.level * 30 * _FIRM_BARRIER:
            self._return_to_the_rows(s, z)
        self._setbacks += mu < self.level * 3 * _FIRM_BARRIER and self.error > 10 * before

    def _return_to_the_rows(self, s: Floats, z: Floats) -> None:
        """Second-order corrections, with the system still factored at the slacks `s` and `z`.

        Steps along a flat optimum stay long, and each leaves the curved rows again.
        """
        for _ in range(_CORRECTIONS):
            missed = np.abs(self.at.excess[self.equalities]).max()
            if missed < self.error * TOLERANCE.feasibility / 2 or self.error < _AIM:
                return
            rhs = np.r_[np.zeros(self.n), -self.at.excess]
            rhs[self.n + self.limits] -= self.s[self.k :]
            dx, dy = np.split(self.kkt.solve(rhs), [self.n])
            dx[self.fixed] = 0
            ds = -np.r_[self.sign * dx[self.bounded], (s / z)[self.k :] * dy[self.limits]]
            reach = min(1, 0.9 / -(ds / self.s).min(initial=-1e-9))
            x, slacks, error = self.x, self.s, self.error
            self.x, self.s = x + reach * dx, slacks + reach * ds
            self._evaluate()
            if self.error > error:
                self.x, self.s = x, slacks
                self._evaluate()
                return

    def _centred(self, step: _Step, target: Floats, barrier: float) -> tuple[_Step, Floats]:
        """Gondzio's corrector: aim the products that cut a step short back at the barrier."""
        a, b = (min(1, 1.5 * reach + 0.2) for reach in step.reach)
        products = (self.s + a * step.ds) * (self.z + b * step.dz)
        outlying = np.clip(products, barrier / 10, barrier * 10) - products
        target = target + np.maximum(outlying, -10 * barrier)
        return self._direction(target), target

    def _convexify(self, stiffness: Floats) -> None:
        """Add to the Hessian's diagonal until the step leads to a minimum, not to a saddle."""
        self._damping /= 4
        while not self.kkt.is_minimum():
            self._damping = max(self._damping, 1e-4)
            self._factor(stiffness, self._damping)
            if self.kkt.is_minimum():
                # Identical units share equally even where that is a saddle, unless perturbed.
                self._perturbations += self.error < _ROUGH
                if self._perturbations <= _MOST_PERTURBATIONS:  # more would stir a flat optimum
                    self.dual += _PERTURBATION * self._damping * _noise(self.n)
                return
            self._damping *= 8
            if self._damping > 1e8:
                raise FloatingPointError("the Hessian cannot be made convex")

    def _factor(self, stiffness: Floats, damping: float = 0.0, is_curved: bool = True) -> None:
        diagonal = np.zeros(self.n + len(self.y))
        diagonal[: self.n] = self._on_variables(stiffness[: self.k]) + damping
        diagonal[self.fixed] = _FIXED
        diagonal[self.n + self.limits] = -1 / stiffness[self.k :]
        # A floor slows a multiplier's growth, so it is lowered under one that has grown large.
        size = np.clip(np.abs(self.y) / (self.level * _LARGE_PRICE), 1, _MOST_LOWERING)
        diagonal[self.n :] += self.kkt.floor[self.n :] * (1 / size - 1)
        self.kkt.factor(diagonal, is_curved)
        self._is_factored = True

    def _direction(self, target: Floats) -> _Step:
        """The Newton step toward s·z = `target`, with the bounds' s and z eliminated."""
        n, k, s, z = self.n, self.k, self.s, self.z
        pull = target + z * self.g
        rhs = -np.concatenate(
            [self.dual + self._on_variables(self.sign * pull[:k] / s[:k]), self.at.excess]
        )
        rhs[n + self.limits] = -pull[k:] / z[k:]
        step = self.kkt.solve(rhs)
        dx, dy = step[:n], step[n:]
        dx[self.fixed] = 0
        moved = self.sign * dx[self.bounded]
        dz = np.concatenate([(pull[:k] + z[:k] * moved) / s[:k], dy[self.limits]])
        ds = np.concatenate([-self.g[:k] - moved, (target[k:] - s[k:] * dz[k:]) / z[k:]]) - s
        reach = 1 / -(ds / s).min(initial=-1), 1 / -(dz / z).min(initial=-1)
        return _Step(dx, dy, ds, dz, reach)

    def _on_variables(self, by_bound: Floats) -> Floats:
        return np.bincount(self.bounded, by_bound, self.n).astype(float, copy=False)


@lru_cache(maxsize=2)
def _noise(count: int) -> Floats:
    return np.random.default_rng(0).normal(size=count)
