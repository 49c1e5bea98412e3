"""The market's KKT conditions over all of one Disco's DG schedules, with proved big-Ms.

In the basis of the present schedule, each limit has a margin m, which is its multiplier if it is
tight and its slack if not, and a partner w, which is the other. Then

    m = constant + slopes·(change in DG, w) ≥ 0        w ≥ 0        m·w = 0

Few limits can change sides. Only those get a partner, and each partner a guessed upper bound. The
guess is then proved: if no solution of this smaller system brings another margin to 0, or a partner
to its bound, it has every solution of the whole. For those form a connected set, since the market
is convex, and a path from the present one to any outside would have to pass such a point.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cases.arrays import Floats, Ints
from dcuc.equilibrium.branching import PairSearch, Undecided
from dcuc.equilibrium.pivoting import NOISE, ProgramData
from dcuc.equilibrium.spans import Region, Span
from dcuc.solving.duals import independent_parts

_TOUCHED = 1e-6
_FIRST_GUESS, _GROWTH, _MOST = 2.0, 4.0, 1e4
_GLANCE = 60  # nodes
_SLACK = 0.2  # a big-M may be this share above the least that holds


@dataclass(frozen=True)
class Reach:
    """z is the change in each free DG, and then the partners. Matrices begin with the constant."""

    free: Ints
    """Among the span's DG, end to end."""
    low: Floats
    high: Floats
    margins: Floats
    """Those of the partners first, and then any others that z's box could break."""
    most: Floats
    """Of the partners' margins."""
    profit: Floats
    """W, for the profit (1, z)·W·(1, z) wherever m·w = 0. It is concave."""


def reach_of(
    span: Span, region: Region, disco: int, dg_mw: Floats, tick: Callable[[], None]
) -> Reach:
    """Raises `Undecided` if the multipliers seem to have no bound."""
    free = np.flatnonzero((span.dg_owner == disco) & (span.high - span.low > 10 * NOISE))
    now, tight, twins = span.parameters(dg_mw), region.tight, span.equalities
    if not tight[twins].any(axis=0).all():
        raise Undecided
    stays = np.zeros(len(tight), dtype=bool)
    stays[: 2 * len(span.pivoting.is_held)], stays[twins] = np.tile(span.pivoting.is_held, 2), True
    moved = np.column_stack([now, np.eye(len(now))[:, 1 + free]])
    data, own = span.data(moved), now[1 + free]
    pairs, guess, proved = (
        np.zeros(0, dtype=np.int64),
        np.zeros(0),
        dict[bytes, tuple[Floats, Floats]](),
    )
    while guess.max(initial=0) < _MOST:
        pushes = span.pivoting.pushes(tight, pairs, len(data.bound))
        solution = span.pivoting.solve(tight, ProgramData(*map(np.hstack, zip(data, pushes))))
        margins = solution.margins * (np.abs(solution.margins) > 1e-10)
        low, high = np.r_[span.low[free] - own, 0 * guess], np.r_[span.high[free] - own, guess]
        least = margins[:, 0] + np.minimum(margins[:, 1:] * low, margins[:, 1:] * high).sum(axis=1)
        limits = np.r_[pairs, np.setdiff1d(np.flatnonzero((least < _TOUCHED) & ~stays), pairs)]
        most, is_reached = _explored(margins[limits], low, high, len(pairs), tick, proved)
        if not is_reached.any():
            parameters = np.pad(moved, ((0, 0), (0, len(pairs))))
            form = span.profit(span.region_of(tight, solution, pairs), disco, parameters, in_v=True)
            # Less Σ m·w, which is 0, the profit is concave in the partners too. For the limits of
            # the Disco's own interruptible load, it has that term already.
            weight = span.market.game.study.step_hours * ~np.isin(pairs, span.own_limits(disco))
            product = np.zeros(form.shape)
            product[1 + len(free) :] = weight[:, None] * margins[pairs]
            return Reach(free, low, high, margins[limits], most, form - (product + product.T) / 2)
        new = limits[len(pairs) :][is_reached[len(pairs) :]]
        guess = np.r_[
            guess * np.where(is_reached[: len(pairs)], _GROWTH, 1), np.full(len(new), _FIRST_GUESS)
        ]
        pairs = np.r_[pairs, new]
    raise Undecided


def _explored(
    margins: Floats,
    low: Floats,
    high: Floats,
    pairs: int,
    tick: Callable[[], None],
    proved: dict[bytes, tuple[Floats, Floats]],
) -> tuple[Floats, np.ndarray]:
    """The pairs' greatest margins; and by margin, whether its partner reaches its bound or, if it
    has none, whether it reaches 0. Narrows `high`. `proved` keeps the parts that need no more."""
    first, most = len(low) - pairs, np.zeros(pairs)
    is_reached = np.zeros(len(margins), dtype=bool)
    uses = (margins[:, 1:] != 0) | np.eye(len(margins), len(low), first, dtype=bool)
    for rows, columns in independent_parts(sparse.csr_array(uses)):
        own, count = margins[np.ix_(rows, np.r_[0, 1 + columns])], int((rows < pairs).sum())
        if not len(columns):  # at 0 whatever the Disco does
            is_reached[rows] = True
            continue
        if (key := np.round(np.r_[own.ravel(), high[columns]], 9).tobytes()) not in proved:
            search = PairSearch(own, low[columns], high[columns], count, tick)
            is_reached[rows] = _reached(search, own, count)
            if is_reached[rows].any():
                continue
            proved[key] = search.high, search.most
        high[columns], most[rows[:count]] = proved[key]
    return most, is_reached


def _reached(search: PairSearch, margins: Floats, pairs: int) -> np.ndarray:
    """To find a point that reaches a bound is quick, and to prove that there is none is slow."""
    count = margins.shape[1] - 1
    gains = np.vstack([np.eye(count)[count - pairs :], -margins[pairs:, 1:]])
    guess = search.high[count - pairs :].copy()
    goals = np.r_[guess / (1 + 2 * _SLACK), margins[pairs:, 0] - _TOUCHED]

    def narrow(k: int, partner: float) -> None:
        margin = margins[k, 0] + max(search.roughly_greatest(margins[k, 1:]), 0)
        search.narrow(k, partner + _TOUCHED, margin + _TOUCHED)

    for k in [*range(pairs)] * 2:
        narrow(k, max(search.roughly_greatest(gains[k]), 0))
    is_reached = np.array([search.finds(*each, _GLANCE) for each in zip(gains, goals)], dtype=bool)
    # Each bound that is proved makes the next proof easier, so the small ones come first.
    for k in np.argsort(search.high[count - pairs :]).tolist():
        if is_reached.any():
            return is_reached
        partner = search.greatest(gains[k], 0, goals[k], _SLACK)
        is_reached[k] = partner > guess[k] - _TOUCHED
        narrow(k, partner)
    for k in range(pairs, len(margins)):
        if is_reached.any():
            break
        is_reached[k] = search.greatest(gains[k], goals[k] - _TOUCHED, goals[k]) >= goals[k]
    return is_reached
