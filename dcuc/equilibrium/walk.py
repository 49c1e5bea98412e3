"""One Disco's profit over all of its DG schedules in one span, region by region.

The schedules at which the market clears form a convex set. From one region inside it, every facet
is crossed to the region or regions beyond, so the walk ends only when it has covered that set.

The regions are those of a market in which the Disco buys slightly less. Prices are monotone in
demand, so wherever they are not unique, these are the ones at which it pays least.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from cases.arrays import Bools, Floats, Ints
from dcuc.equilibrium.pivoting import NOISE, Blocked, flipped
from dcuc.equilibrium.polytopes import Box, normalised, quadratic_value
from dcuc.equilibrium.spans import Region, Span
from dcuc.solving import Highs

_MOST_WALLS = 200
CLEARANCE_MW = 1e-5
"""A schedule keeps this far inside its region, where the prices are the region's own."""


@dataclass
class _Piece:
    cuts: Floats
    profit: Floats
    edge_mw: Floats
    ceiling: float
    """No less than the greatest profit in the region."""


class Walk:
    """It can be resumed. The variables u are the Disco's own DG that is free to move."""

    def __init__(self, span: Span, disco: int, dg_mw: Floats, highs: Highs) -> None:
        self.span, self.disco = span, disco
        self.free = np.flatnonzero((span.dg_owner == disco) & (span.high - span.low > 10 * NOISE))
        self.box = Box(span.low[self.free], span.high[self.free], highs)
        now = span.parameters(dg_mw)
        self._exact = np.column_stack([now, np.eye(len(now))[:, 1 + self.free]])
        self._exact[1 + self.free, 0] = 0
        self._shrunk, shrink = self._exact.copy(), span.market.shrink[disco]
        self._shrunk[1 + np.flatnonzero(span.dg_owner == disco)] *= 1 - shrink
        self._shrunk[1 + len(span.dg_owner) + disco, 0] = shrink
        self._waiting, self._seen, self._steps = deque[Bools](), set[bytes](), 0
        self._data = span.data(self._shrunk)
        self._begin(now[1 + self.free])
        self._pieces: list[_Piece] = []
        self._best: tuple[float, Floats | None] | None = None
        self._reach_mw: dict[int, float] = {}

    @property
    def is_complete(self) -> bool:
        return not self._waiting and bool(self._pieces)

    def advance(self, effort: int) -> None:
        """Until `effort` regions have been opened in all, nearest to the present schedule first."""
        while self._waiting and self._steps < effort:
            self.span.pivoting.tick()
            self._open(self.span.region(self._waiting[0]))
            self._waiting.popleft()
            self._steps += 1

    def _begin(self, now: Floats) -> None:
        """From a point in general position, which lies in a region with some volume."""
        rng, walls = np.random.default_rng(0), np.zeros((0, 1 + len(now)))
        u = now + 1e-3 * (rng.uniform(self.box.low, self.box.high) - now)
        for _ in range(_MOST_WALLS):
            try:
                return self._queue(self.span.region_at(self._shrunk @ np.append(1, u)).tight)
            except Blocked as wall:
                last = self.span.region(wall.tight)
                side = normalised(last.margins[last.limits == wall.limit] @ self._shrunk)
                walls = np.vstack([walls, side])
            if (ball := self.box.ball(walls)) is None:
                return None
            u = ball[0] + ball[1] * rng.uniform(-0.5, 0.5, len(now)) / max(len(now), 1)

    def _queue(self, tight: Bools) -> None:
        if (key := _key(tight)) not in self._seen:
            self._seen.add(key)
            self._waiting.append(tight)

    def _open(self, region: Region) -> None:
        sides = region.margins @ self._shrunk
        cutting = self.box.most(-sides) > NOISE
        sides, inside = normalised(sides[cutting]), None
        if ball := self.box.ball(sides):
            inside, form = ball[0], self.span.profit(region, self.disco, self._exact)
            slope = 2 * form[1:] @ np.append(1, inside)
            tangent = np.append(quadratic_value(form, inside) - slope @ inside, slope)
            ceiling = float(self.box.most(tangent[None])[0])
            self._pieces.append(_Piece(sides, form, region.edge_mw @ self._exact, ceiling))
            self._best, self._reach_mw = None, {}
        for side, limit in zip(sides, region.limits[cutting].tolist()):
            beyond = flipped(region.tight, limit)
            if _key(beyond) in self._seen or not self.box.is_facet(side, sides, inside):
                continue
            if (jump := self.span.pivoting.jump(region.tight, limit, self._data)) is None:
                self._queue(beyond)
            else:
                self._across_jump(beyond, side, sides, *jump)

    def _across_jump(
        self, beyond: Bools, side: Floats, sides: Floats, stops: Ints, lengths: Floats
    ) -> None:
        """Each limit that is the first to stop the jump, on some of the facet, gives a region."""
        lengths = lengths - np.outer(lengths[:, 1:] @ side[1:], side)
        # Off the facet the lengths mean nothing, but the box holds the facet, and is quick to try.
        may_lead = -self.box.most(-lengths) <= self.box.most(lengths).min(initial=np.inf) + NOISE
        stops, lengths = stops[may_lead], lengths[may_lead]
        for k, stop in enumerate(stops):
            leads = lengths - lengths[k]
            is_behind = self.box.most(-leads) > NOISE
            is_tied = ~is_behind & (self.box.most(leads) <= NOISE)
            tight = flipped(beyond, stop)
            if is_tied[:k].any() or _key(tight) in self._seen:
                continue
            if self.box.most(leads).min() < -NOISE:
                continue
            if not is_behind.any() or self.box.is_facet(
                side, np.vstack([sides, normalised(leads[is_behind])])
            ):
                self._queue(tight)

    def best(self) -> tuple[float, Floats | None]:
        """The greatest profit in the regions so far, and the best schedule clear of their sides."""
        if self._best is None:
            greatest, attained, schedule = -np.inf, -np.inf, None
            for piece in sorted(self._pieces, key=lambda piece: -piece.ceiling):
                if piece.ceiling <= attained:
                    break
                self.span.pivoting.tick()
                u = self.box.peak(piece.profit, piece.cuts)
                piece.ceiling = quadratic_value(piece.profit, u)
                greatest = max(greatest, piece.ceiling)
                if piece.ceiling > attained and (clear := self._clear(piece, u)) is not None:
                    attained, schedule = max(
                        (attained, schedule),
                        (quadratic_value(piece.profit, clear), clear),
                        key=lambda pair: pair[0],
                    )
            self._best = greatest, schedule
        return self._best

    def _clear(self, piece: _Piece, u: Floats) -> Floats | None:
        inner = piece.cuts.copy()
        inner[:, 0] -= CLEARANCE_MW
        if (inner @ np.append(1, u) >= 0).all():
            return u
        return self.box.peak(piece.profit, inner) if self.box.ball(inner) else None

    def rough_reach_mw(self) -> Floats:
        """For each row that leaves the span: no less than the most that a deviation puts on it."""
        every = [self.box.most(piece.edge_mw) for piece in self._pieces]
        return np.max([np.full(len(self.span.edges), -np.inf), *every], axis=0)

    def reach_mw(self, edge: int) -> float:
        """Exactly that most, for one of them."""
        if edge not in self._reach_mw:
            most, pieces = -np.inf, self._pieces
            rough = self.box.most(np.array([piece.edge_mw[edge] for piece in pieces]))
            for k in np.argsort(-rough):
                if rough[k] <= most + 1e-12:
                    break
                most = max(most, self.box.highest(pieces[k].edge_mw[edge], pieces[k].cuts))
            self._reach_mw[edge] = most
        return self._reach_mw[edge]


def _key(tight: Bools) -> bytes:
    return np.packbits(tight).tobytes()
