"""Many solutions of the market's complementarity system, roughly and quickly.

    m = constant + slopes·(change in DG) + Σ_k effect(k)·w_k ≥ 0        w ≥ 0        m·w = 0

Each is followed from the present schedule, where w = 0. Few limits change sides on the way, so the
equations are small. They only suggest what `reach.py` then proves.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgesv

from cases.arrays import Floats
from dcuc.equilibrium.branching import Undecided

_STIFFNESS = 1e-8  # each partner raises its own margin by this more, so that nothing jumps
_BROKEN = 1e-7
_ENDLESS = 1e-3 / _STIFFNESS
_MOST_PIVOTS = 1000


class Samples:
    """Its arrays have a row for each schedule that was tried."""

    def __init__(self, margins: Floats, effect: Callable[[int], Floats]) -> None:
        """`margins` has the constant and the slopes. `effect` is a partner's on every margin."""
        self._start, self._slopes, self._effect = margins[:, 0], margins[:, 1:], effect
        self.change_mw = np.zeros((1, margins.shape[1] - 1))
        self.margins, self.partners = self._start[None], 0 * self._start[None]

    def add(self, changes_mw: Floats) -> None:
        """Raises `Undecided` if the market cannot clear: on that edge, prices have no bound."""
        margins, partners = np.stack([self._solved(each) for each in changes_mw], axis=1)
        if partners.max() > _ENDLESS:
            raise Undecided
        self.change_mw = np.vstack([self.change_mw, changes_mw])
        self.margins = np.vstack([self.margins, margins])
        self.partners = np.vstack([self.partners, partners])

    def _solved(self, change_mw: Floats) -> Floats:
        line = np.array([self._start, self._start + self._slopes @ change_mw])
        ends, raised, effects = line, list[int](), np.zeros((0, len(self._start)))
        for _ in range(_MOST_PIVOTS):
            if not len(broken := np.flatnonzero(ends[1] < -_BROKEN)):
                break
            first = np.maximum(ends[0, broken], 0)
            limit = int(broken[np.argmin(first / (first - ends[1, broken]))])
            if limit in raised:
                effects = np.delete(effects, raised.index(limit), axis=0)
                raised.remove(limit)
            else:
                effects, raised = np.vstack([effects, self._effect(limit)]), [*raised, limit]
            ends = line
            if raised:
                own = effects[:, raised].T + _STIFFNESS * np.eye(len(raised))
                partners = dgesv(own, -line[:, raised].T)[2].T
                ends = line + partners @ effects
                ends[:, raised] = partners
        is_raised = np.bincount(raised, minlength=len(self._start)) > 0
        return np.maximum(ends[1], 0) * [~is_raised, is_raised]
