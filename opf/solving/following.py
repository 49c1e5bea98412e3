"""Follow an optimum to a neighbouring problem, by Mehrotra's predictor-corrector steps.

Bounds and inequality rows are treated alike, as  g(x) + s = 0  with slack s > 0 and multiplier
z > 0, so the start need not be feasible for the new problem. There is no line search: a run that
does not converge quickly to a certified minimum gives up, and leaves the problem to Ipopt.
"""

from threading import Event

import numpy as np

from cases.arrays import Floats
from opf.nlp.problem import Point
from opf.nlp.stack import Evaluation, Stack
from opf.solving.certificate import TOLERANCE, multiplier_level
from opf.solving.kkt import Kkt

P = dict(mu0=1e-5, its=60, tau=0.99, mumin=1e-11, ref=1, gain=0.0, show=False, split=True, tol=1e-2)
_FIXED = 1e30  # on the diagonal, it holds a variable still
# A multiplier that moves this many times as far as its row's bound is pinned by the barrier alone.
_LOOSE = 1e5


class Path:
    """The interior-point iterate of one problem."""

    def __init__(self, stack: Stack, kkt: Kkt, start: Point) -> None:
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
        self.iterations = 0
        self._evaluate()
        self.s = np.maximum(-self.g, 0)

    def follow(self, stop: Event) -> Point | None:
        """The neighbouring minimum, or None if it was not reached."""
        try:
            with np.errstate(all="raise", under="ignore"):
                return self._follow(stop)
        except FloatingPointError:
            return None

    def examine(self) -> np.ndarray:
        """Which rows' multipliers are unique here. Leaves the system factored at this point."""
        s, z = np.maximum(self.s, 1e-14), np.maximum(self.z, 1e-20)
        self._factor(z / s)
        probe = np.zeros(self.n + len(self.y))
        probe[self.n + self.equalities] = np.random.default_rng(0).normal(size=len(self.equalities))
        response = self.kkt.solve(probe)[self.n :]
        return np.abs(response) < _LOOSE * multiplier_level(self.y[self.equalities])

    def _follow(self, stop: Event) -> Point | None:
        level = multiplier_level(self.y[self.equalities])
        if self._error(level) > P["tol"]:
            self._recentre(level * P["mu0"])
        while (error := self._error(level)) > P["tol"]:
            if self.iterations >= P["its"] or stop.is_set() or error > 1e16:
                return None
            self._step(level)
            level = multiplier_level(self.y[self.equalities])
        unique = self.examine()
        if not self.kkt.is_minimum():
            if P["show"]:
                print("inertia")
            return None
        return self._point(unique)

    def _evaluate(self) -> None:
        self.at: Evaluation = self.stack.evaluate(self.x)
        distance = self.sign * (self.x[self.bounded] - self.bound)
        self.g = np.concatenate([distance, self.at.excess[self.limits]])

    def _error(self, level: float) -> float:
        """The largest residual, as a share of what the certificate allows."""
        self.y[self.limits] = self.z[self.k :]
        self.reduced = self.at.gradient + self.kkt.transposed_product(self.at.jacobian, self.y)
        self.dual = self.reduced + self._on_variables(self.sign * self.z[: self.k])
        self.dual[self.fixed] = 0
        primal = max(np.abs(self.at.excess[self.equalities]).max(), self.g.max(initial=0))
        self.errors = (
            primal / TOLERANCE.feasibility,
            np.abs(self.dual).max() / level / TOLERANCE.stationarity,
            np.abs(self.g * self.z).max(initial=0) / level / TOLERANCE.complementarity,
        )
        return float(max(self.errors))

    def _recentre(self, mu: float) -> None:
        """Back away from the boundary, so that limits are free to bind or to let go."""
        self.s = np.maximum(np.abs(self.g), mu / np.maximum(self.z, np.sqrt(mu)))
        self.z = np.maximum(self.z, mu / self.s)

    def _step(self, level: float) -> None:
        s, z = self.s, self.z
        self._factor(z / s)
        mu = s @ z / max(len(s), 1)
        _, _, ds, dz = self._direction(np.zeros(len(s)), 0)
        a, b = _reach(s, ds), _reach(z, dz)
        predicted = (s + a * ds) @ (z + b * dz) / max(len(s), 1)
        target = max(mu * min(predicted / mu, 1) ** 3, level * P["mumin"]) if len(s) else 0
        dx, dy, ds, dz = self._direction(target - ds * dz * (min(a, b) ** P["gain"]), P["ref"])
        keep = max(P["tau"], 1 - mu / level) if P.get("adapt") else P["tau"]
        a, b = _reach(keep * s, ds), _reach(keep * z, dz)
        if not P["split"]:
            a = b = min(a, b)
        if P["show"]:
            print(
                self.iterations,
                "%.1e %.1e %.1e" % self.errors,
                f"mu {mu:.1e} a {a:.3f} b {b:.3f} dx {np.abs(dx).max():.1e}",
                self.kkt.is_minimum(),
            )
        self.x, self.s = self.x + a * dx, s + a * ds
        self.y, self.z = self.y + b * dy, z + b * dz
        self.iterations += 1
        self._evaluate()

    def _factor(self, stiffness: Floats) -> None:
        diagonal = np.zeros(self.n + len(self.y))
        diagonal[: self.n] = self._on_variables(stiffness[: self.k])
        diagonal[self.fixed] = _FIXED
        diagonal[self.n + self.limits] = -1 / stiffness[self.k :]
        self.kkt.factor(self.at.hessian(self.y, 1.0), self.at.jacobian, diagonal)

    def _direction(self, target: Floats, refinements: int) -> tuple[Floats, Floats, Floats, Floats]:
        """The Newton step toward s·z = `target`, with the bounds' s and z eliminated."""
        n, k, s, z = self.n, self.k, self.s, self.z
        pull = target + z * self.g
        rhs = -np.concatenate(
            [self.dual + self._on_variables(self.sign * pull[:k] / s[:k]), self.at.excess]
        )
        rhs[n + self.limits] = -pull[k:] / z[k:]
        step = self.kkt.solve(rhs, refinements)
        dx, dy = step[:n], step[n:]
        dx[self.fixed] = 0
        moved = self.sign * dx[self.bounded]
        dz = np.concatenate([(pull[:k] + z[:k] * moved) / s[:k], dy[self.limits]])
        ds = np.concatenate([-self.g[:k] - moved, (target[k:] - s[k:] * dz[k:]) / z[k:]]) - s
        return dx, dy, ds, dz

    def _on_variables(self, by_bound: Floats) -> Floats:
        return np.bincount(self.bounded, by_bound, self.n)

    def _point(self, unique: np.ndarray) -> Point:
        z = self.z[: self.k]
        z_lower, z_upper = (self._on_variables(z * (self.sign == side)) for side in (-1, 1))
        z_lower[self.fixed] = np.maximum(self.reduced[self.fixed], 0)
        z_upper[self.fixed] = np.maximum(-self.reduced[self.fixed], 0)
        point = self.stack.point(self.x, self.y, z_lower, z_upper)
        point.unique[:, self.stack.problem.rows] = self.stack.by_hour(unique)
        return point


def _reach(value: Floats, change: Floats) -> float:
    """The longest step, up to 1, that keeps `value` from falling below zero."""
    return 1 / max(1.0, -float((change / value).min(initial=0)))
