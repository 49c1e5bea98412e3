"""Small programs over the points u of a box that meet some cuts:  cuts·(1, u) ≥ 0."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cases.arrays import Floats
from dcuc.equilibrium.pivoting import Unfinished
from dcuc.solving import Highs, NoOptimum, Program
from dcuc.solving.clarabel import run_clarabel

_THIN_MW = 5e-9
_TOLERANCES = "tol_gap_abs", "tol_gap_rel", "tol_feas"


def normalised(cuts: Floats) -> Floats:
    """So that each cut's value is a distance in MW."""
    return cuts / np.maximum(np.linalg.norm(cuts[:, 1:], axis=1, keepdims=True), 1e-12)


def quadratic_value(form: Floats, u: Floats) -> float:
    return float(form[0, 0] + (2 * form[0, 1:] + u @ form[1:, 1:]) @ u)


@dataclass(frozen=True)
class Box:
    """Its methods take normalised cuts, except for `most`."""

    low: Floats
    high: Floats
    highs: Highs

    def most(self, affine: Floats) -> Floats:
        """The greatest value of each row over the whole box."""
        slope = affine[:, 1:]
        return affine[:, 0] + np.maximum(slope * self.low, slope * self.high).sum(axis=1)

    def ball(self, cuts: Floats) -> tuple[Floats, float] | None:
        """The centre and radius of the largest ball inside; None if there is no volume."""
        if len(cuts) and self.most(cuts).min() < _THIN_MW:
            return None
        if not len(self.low):
            return self.low, 0.0
        if len(self.low) == 1:
            low, high = self._interval(cuts)
            found = np.array([low + high, high - low]) / 2
        else:
            found = self._largest_ball(np.vstack([cuts, self._walls]))
        return (found[:-1], float(found[-1])) if found[-1] > _THIN_MW else None

    def is_facet(self, side: Floats, cuts: Floats, inside: Floats | None = None) -> bool:
        """Whether the cuts leave some area of the plane side·(1, u) = 0. `inside` is a guess."""
        every, normal = np.vstack([cuts, self._walls]), side[1:]
        every = every - np.outer(every[:, 1:] @ normal, side)  # as seen within the plane
        length = np.linalg.norm(every[:, 1:], axis=1)
        is_parallel = length < 1e-9
        if (every[is_parallel, 0] < -_THIN_MW).any():
            return False
        every = every[~is_parallel] / length[~is_parallel, None]
        if not len(every):
            return True
        if inside is not None and (every[:, 0] + every[:, 1:] @ inside).min() > _THIN_MW:
            return True
        if self.most(every).min() < _THIN_MW:
            return False
        if len(normal) == 2:
            along = every[:, 1:] @ [normal[1], -normal[0]]
            return bool(every[along > 0, 0].min() + every[along < 0, 0].min() > 2 * _THIN_MW)
        # The projected cuts are constant along the normal, so one coordinate can be held at zero.
        kept = np.delete(every, 1 + np.argmax(np.abs(normal)), axis=1)
        return bool(self._largest_ball(kept)[-1] > _THIN_MW)

    def _largest_ball(self, cuts: Floats) -> Floats:
        gain = np.append(np.zeros(cuts.shape[1] - 1), 1)
        return self._linear(gain, np.column_stack([cuts, -np.ones(len(cuts))]))

    def highest(self, affine: Floats, cuts: Floats) -> float:
        if not len(self.low):
            return float(affine[0])
        if len(self.low) == 1:
            return float(affine[0] + (affine[1] * np.array(self._interval(cuts))).max())
        best = self._linear(affine[1:], np.vstack([cuts, self._walls]))
        return float(affine[0] + affine[1:] @ best)

    def peak(self, form: Floats, cuts: Floats) -> Floats:
        """The maximiser of the concave (1, u)·form·(1, u). The cuts must leave some volume."""
        slope, curvature = 2 * form[0, 1:], -2 * form[1:, 1:]
        corner = np.where(slope - curvature @ self.high > 0, self.high, self.low)
        inward = (slope - curvature @ corner) * np.where(corner == self.high, -1, 1)
        if (inward <= 0).all() and (cuts[:, 0] + cuts[:, 1:] @ corner >= 0).all():
            return corner
        if len(slope) == 1:
            return np.clip(slope / max(curvature[0, 0], 1e-200), *self._interval(cuts))
        every = np.vstack([cuts, self._walls])
        u = np.clip(_quadratic(curvature, slope, every), self.low, self.high)
        return np.select([u - self.low < 1e-8, self.high - u < 1e-8], [self.low, self.high], u)

    def _interval(self, cuts: Floats) -> tuple[float, float]:
        rising, falling = cuts[cuts[:, 1] > 0], cuts[cuts[:, 1] < 0]
        low = (-rising[:, 0] / rising[:, 1]).max(initial=self.low[0])
        return low, (-falling[:, 0] / falling[:, 1]).min(initial=self.high[0])

    @cached_property
    def _walls(self) -> Floats:
        unit = np.eye(len(self.low))
        return np.column_stack([np.concatenate([-self.low, self.high]), np.vstack([unit, -unit])])

    def _linear(self, gain: Floats, cuts: Floats) -> Floats:
        row, column = np.nonzero(np.abs(cuts[:, 1:]) > 1e-12)
        entries = -cuts[row, column + 1], column, np.searchsorted(row, np.arange(len(cuts) + 1))
        rows = sparse.csr_array(entries, (len(cuts), len(gain)))
        try:
            return self.highs.solve(Program.of_limits(-gain, -np.inf, np.inf, rows, cuts[:, 0])).x
        except NoOptimum as reason:
            raise Unfinished(f"a region could not be searched ({reason})") from None


def _quadratic(curvature: Floats, slope: Floats, cuts: Floats) -> Floats:
    scale = max(1.0, float(np.abs(slope).max()))
    hessian, rows = sparse.csc_array(np.triu(curvature / scale)), sparse.csc_array(-cuts[:, 1:])
    options = {f"reduced_{name}": 1e-7 for name in _TOLERANCES}
    for tolerance, step in ((1e-11, 0.99), (1e-9, 0.8)):
        options |= dict.fromkeys(_TOLERANCES, tolerance) | {"max_step_fraction": step}
        found = run_clarabel(hessian, -slope / scale, rows, cuts[:, 0], 0, **options)
        if str(found.status) in ("Solved", "AlmostSolved"):
            return np.array(found.x)
    raise Unfinished(f"Clarabel stopped on a region: {found.status}")
