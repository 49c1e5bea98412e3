"""The market's KKT conditions over all of one Disco's DG schedules, with proved big-Ms.

In the basis of the present schedule, each limit has a margin m, which is its multiplier if it is
tight and its slack if not, and a partner w, which is the other. Then

    m = constant + slopes·(change in DG, w) ≥ 0        w ≥ 0        m·w = 0

Few limits can change sides. Clearing the market at some corners of the DG's box suggests which,
and how large their partners get. That guess serves to look for deviations. To bound them it is
proved: if no solution of this smaller system brings another margin to 0, or a partner to its
bound, it has every solution of the whole. For those form a connected set, since the market is
convex, and a path from the present one to any outside would have to pass such a point.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from cases.arrays import Bools, Floats, Ints
from dcuc.equilibrium.branching import PairSearch, Undecided
from dcuc.equilibrium.pivoting import NOISE, BasicSolution, ProgramData
from dcuc.equilibrium.samples import Samples
from dcuc.equilibrium.spans import Region, Span
from dcuc.solving.duals import independent_parts

_TOUCHED = 1e-6
_FIRST_CORNERS, _CORNERS_A_PAIR = 48, 5  # a guess that is to be proved deserves more
_NEAR = 0.04  # a margin that falls to this share of its range is taken to reach 0
# A guess is a multiple of what was seen, and enough to move the margin by a share of its range.
_ROOM, _SHARE, _MOST_ADDED, _LEAST_GUESS = 2.0, 0.3, 5.0, 1e-3
_GROWTH, _MOST_GROWTH = 4.0, 1e7


@dataclass(frozen=True)
class Reach:
    """z is the change in each free DG, and then the partners. Matrices begin with the constant."""

    free: Ints
    """Among the span's DG, end to end."""
    low: Floats
    high: Floats
    margins: Floats
    """Those of the partners."""
    most: Floats
    """Of each of them."""
    profit: Floats
    """W, for the profit (1, z)·W·(1, z) wherever m·w = 0. It is concave."""


class Deviations:
    """Raises `Undecided` if the multipliers seem to have no bound."""

    def __init__(self, span: Span, region: Region, disco: int, dg_mw: Floats) -> None:
        self._span, self._disco, self._tight = span, disco, region.tight
        now, twins, is_held = span.parameters(dg_mw), span.equalities, span.pivoting.is_held
        if not region.tight[twins].any(axis=0).all():
            raise Undecided
        self._may_change = np.ones(len(region.tight), dtype=bool)
        self._may_change[: 2 * len(is_held)], self._may_change[twins] = ~np.tile(is_held, 2), False
        is_free = (span.dg_owner == disco) & (span.high - span.low > 10 * NOISE)
        free = self._free = np.flatnonzero(is_free)
        self._moved = np.column_stack([now, np.eye(len(now))[:, 1 + free]])
        self._data = span.data(self._moved)
        self._low, self._high = (side[free] - now[1 + free] for side in (span.low, span.high))
        self._rng, kept = np.random.default_rng(0), self._may_change
        present = self._solution(np.zeros(0, dtype=np.int64)).margins * kept[:, None]
        effect = cache(lambda limit: self._solution(np.array([limit])).margins[:, -1] * kept)
        self._seen = Samples(present, effect)
        self._try_corners(_FIRST_CORNERS)

    def _try_corners(self, count: int) -> None:
        is_high = np.unique(self._rng.random((count, len(self._free))) < 0.5, axis=0)
        self._seen.add(np.where(is_high, self._high, self._low))

    def guessed(self) -> Reach:
        """It may lack some of the market's solutions, and have points that are none."""
        pairs = self._likely_pairs()
        most = _ROOM * self._seen.margins[:, pairs].max(axis=0) + _LEAST_GUESS
        return self._reach(pairs, self._guess(pairs), most)

    def proved(self, tick: Callable[[], None]) -> Reach:
        self._try_corners(1 + _CORNERS_A_PAIR * len(self._likely_pairs()))
        pairs, known = self._likely_pairs(), dict[bytes, Floats]()
        growth = np.ones(len(self._tight))
        while growth.max() < _MOST_GROWTH:
            most, is_reached = self._explored(
                pairs, growth[pairs] * self._guess(pairs), tick, known
            )
            if not is_reached.any():
                return self._reach(pairs, *most)
            # Beyond a limit that has no partner yet, a partner's size means nothing.
            if not len(new := np.setdiff1d(np.flatnonzero(is_reached), pairs)):
                growth[is_reached] *= _GROWTH
            pairs = np.union1d(np.r_[pairs, new], self._likely_pairs())
        raise Undecided

    def _likely_pairs(self) -> Ints:
        is_near = (
            self._seen.margins.min(axis=0) < _NEAR * np.ptp(self._seen.margins, axis=0) + _TOUCHED
        )
        return np.flatnonzero(is_near & self._may_change)

    def _guess(self, pairs: Ints) -> Floats:
        """Of the partners' bounds."""
        rate = np.diag(self._solution(pairs).margins[pairs, 1 + len(self._free) :])
        added = _SHARE * np.ptp(self._seen.margins[:, pairs], axis=0) / np.maximum(rate, NOISE)
        seen = self._seen.partners[:, pairs].max(axis=0)
        return _ROOM * seen + np.clip(added, _LEAST_GUESS, _MOST_ADDED)

    def _solution(self, pairs: Ints) -> BasicSolution:
        pivoting = self._span.pivoting
        pushes = pivoting.pushes(self._tight, pairs, len(self._data.bound))
        found = pivoting.solve(self._tight, ProgramData(*map(np.hstack, zip(self._data, pushes))))
        return found._replace(margins=found.margins * (np.abs(found.margins) > 1e-10))

    def _reach(self, pairs: Ints, partners: Floats, most: Floats) -> Reach:
        span, disco, solution = self._span, self._disco, self._solution(pairs)
        parameters, margins = (
            np.pad(self._moved, ((0, 0), (0, len(pairs)))),
            solution.margins[pairs],
        )
        region = span.region_of(self._tight, solution, pairs)
        form = span.profit(region, disco, parameters, in_v=True)
        # Less Σ m·w, which is 0, the profit is concave in the partners too. For the limits of the
        # Disco's own interruptible load, it has that term already.
        weight = span.market.game.study.step_hours * ~np.isin(pairs, span.own_limits(disco))
        product = np.zeros(form.shape)
        product[1 + len(self._free) :] = weight[:, None] * margins
        low, high = np.r_[self._low, 0 * partners], np.r_[self._high, partners]
        return Reach(self._free, low, high, margins, most, form - (product + product.T) / 2)

    def _explored(
        self, pairs: Ints, guess: Floats, tick: Callable[[], None], known: dict[bytes, Floats]
    ) -> tuple[Floats, Bools]:
        """The greatest partners and margins of the pairs; and by limit, whether its partner may
        reach its guess or, if it has none, its margin 0. `known` keeps the proved parts."""
        margins, first = self._solution(pairs).margins, len(self._free)
        low, high = np.r_[self._low, 0 * guess], np.r_[self._high, guess]
        falls = np.maximum(-margins[:, 1:] * low, -margins[:, 1:] * high)
        may_fall = self._may_change & (falls.sum(axis=1) > margins[:, 0] - _TOUCHED)
        others = np.setdiff1d(np.flatnonzero(may_fall), pairs)
        uses = (margins[pairs, 1:] != 0) | np.eye(len(pairs), len(low), first, dtype=bool)
        parts = [part for part in independent_parts(sparse.csr_array(uses)) if len(part[0])]
        parts.sort(key=lambda part: len(part[0]))
        most, is_reached = np.zeros((2, len(pairs))), np.zeros(len(margins), dtype=bool)

        # The parts share no variable, so each may take its own share of another limit's margin:
        # what it was seen to take, and some of what is then left.
        gains, tried = (
            -margins[others, 1:],
            np.hstack([self._seen.change_mw, self._seen.partners[:, pairs]]),
        )
        seen, widest = np.zeros((2, len(parts), len(others)))
        for k, (_, columns) in enumerate(parts):
            seen[k] = (tried[:, columns] @ gains[:, columns].T).max(axis=0)
            widest[k] = falls[np.ix_(others, columns)].sum(axis=1)
        in_no_part = falls[others].sum(axis=1) - widest.sum(axis=0)
        left = margins[others, 0] - _TOUCHED - in_no_part - seen.sum(axis=0)
        is_reached[others] = left <= 0
        if is_reached.any():
            return most, is_reached
        shares = seen + left * (widest - seen) / (widest - seen).sum(axis=0)

        for (rows, columns), share, is_used in zip(parts, shares, widest > 0):
            own = margins[np.ix_(pairs[rows], np.r_[0, 1 + columns])]
            goals = gains[np.ix_(is_used, columns)], share[is_used]
            key = b"".join(np.round(each, 9).tobytes() for each in (own, high[columns], *goals))
            if key not in known:
                search = PairSearch(own, low[columns], high[columns], tick)
                is_reached[np.r_[pairs[rows], others[is_used]]] = search.reached(*goals)
                if is_reached.any():  # the market may pass other guesses there too
                    z = np.bincount(columns, search.point[: len(columns)], len(low))
                    self._seen.add(np.clip(z, low, high)[None, :first])
                    break
                known[key] = search.most.reshape(2, -1)
            most[:, rows] = known[key]
        return most, is_reached
