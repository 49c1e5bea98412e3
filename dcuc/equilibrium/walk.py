"""One Disco's profit over all of its DG schedules in one span, region by region.

The box of schedules is cut into cells. The region at a point inside a cell is taken out of it, and
what is left is split into new cells, one beyond each of the region's sides. So when no cell is left,
the regions cover every schedule at which the market clears.

The regions are those of a market in which the Disco buys slightly less. Prices are monotone in
demand, so wherever they are not unique, these are the ones at which it pays least.
"""

from collections import deque
from dataclasses import dataclass

import highspy
import numpy as np

from cases.arrays import Floats
from dcuc.equilibrium.pivoting import NOISE, Blocked
from dcuc.equilibrium.polytopes import Box, normalised, quadratic_value
from dcuc.equilibrium.spans import Region, Span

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

    def __init__(self, span: Span, disco: int, dg_mw: Floats, highs: highspy.Highs) -> None:
        self.span, self.disco = span, disco
        self.free = np.flatnonzero((span.dg_owner == disco) & (span.high - span.low > 10 * NOISE))
        self.box = Box(span.low[self.free], span.high[self.free], highs)
        now = span.parameters(dg_mw)
        self._exact = np.column_stack([now, np.eye(len(now))[:, 1 + self.free]])
        self._exact[1 + self.free, 0] = 0
        self._shrunk, shrink = self._exact.copy(), span.market.shrink[disco]
        self._shrunk[1 + np.flatnonzero(span.dg_owner == disco)] *= 1 - shrink
        self._shrunk[1 + len(span.dg_owner) + disco, 0] = shrink
        self._first: Floats | None = now[1 + self.free]
        if len(self.free) <= 2:  # small enough to be walked whole, and the middle splits it best
            self._first = None
        self._cells = deque([(np.zeros((0, 1 + len(self.free))), now, span.region_at(now).tight)])
        self._rng, self._steps = np.random.default_rng(0), 0
        self._pieces: dict[bytes, _Piece] = {}
        self._best: tuple[float, Floats | None] | None = None
        self._reach_mw: dict[int, float] = {}

    @property
    def is_complete(self) -> bool:
        return not self._cells and bool(self._pieces)

    def advance(self, effort: int) -> None:
        """Until `effort` cells have been opened in all, nearest to the present schedule first."""
        while self._cells and self._steps < effort:
            self.span.pivoting.tick()
            cuts, origin, tight = self._cells[0]
            if ball := self.box.ball(cuts):
                # Off the centre, which in a symmetric cell may lie on a border.
                jitter = self._rng.uniform(-0.5, 0.5, len(self.free)) / max(len(self.free), 1)
                u = ball[0] + ball[1] * jitter if self._first is None else self._first
                self._open(cuts, u, (origin, self.span.region(tight)))
                self._first, self._steps = None, self._steps + 1
            self._cells.popleft()

    def _open(self, cuts: Floats, u: Floats, near: tuple[Floats, Region]) -> None:
        point = np.append(1, u)
        try:
            region = self.span.region_at(self._shrunk @ point, near)
        except Blocked as wall:
            last = self.span.region(wall.tight)
            side = normalised(last.margins[last.limits == wall.limit] @ self._shrunk)
            self._cells.append((np.vstack([cuts, side]), near[0], near[1].tight))
            return
        sides = region.margins @ self._shrunk
        sides[:, 0] += 2 * NOISE  # so that no later point is taken to lie in this region
        sides = normalised(sides[self.box.most(-sides) > 0])
        new = _not_implied(sides, cuts)
        needed = self.box.needed(np.vstack([new, cuts]), u)[: len(new)]
        new = new[needed][np.argsort(new[needed] @ point)]
        for k, side in enumerate(new):
            cell = np.vstack([cuts, new[:k], -side])
            self._cells.append((cell, self._shrunk @ point, region.tight))
        key = np.packbits(region.tight).tobytes()
        if key not in self._pieces and (self._first is None or self.box.ball(sides)):
            form = self.span.profit(region, self.disco, self._exact)
            slope = 2 * form[1:] @ point
            tangent = np.append(quadratic_value(form, u) - slope @ u, slope)
            ceiling = float(self.box.most(tangent[None])[0])
            self._pieces[key] = _Piece(sides, form, region.edge_mw @ self._exact, ceiling)
            self._best, self._reach_mw = None, {}

    def best(self) -> tuple[float, Floats | None]:
        """The greatest profit in the regions so far, and the best schedule clear of their sides."""
        if self._best is None:
            greatest, attained, schedule = -np.inf, -np.inf, None
            for piece in sorted(self._pieces.values(), key=lambda piece: -piece.ceiling):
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
        """For each tie that leaves the span: no less than the most that a deviation puts on it."""
        every = [self.box.most(piece.edge_mw) for piece in self._pieces.values()]
        return np.max([np.full(len(self.span.edges), -np.inf), *every], axis=0)

    def reach_mw(self, edge: int) -> float:
        """Exactly that most, for one of them."""
        if edge not in self._reach_mw:
            most, pieces = -np.inf, list(self._pieces.values())
            rough = self.box.most(np.array([piece.edge_mw[edge] for piece in pieces]))
            for k in np.argsort(-rough):
                if rough[k] <= most + 1e-12:
                    break
                most = max(most, self.box.highest(pieces[k].edge_mw[edge], pieces[k].cuts))
            self._reach_mw[edge] = most
        return self._reach_mw[edge]


def _not_implied(sides: Floats, cuts: Floats) -> Floats:
    """The sides that no parallel cut, or earlier side, makes redundant."""
    every = np.vstack([cuts, sides])
    is_parallel = np.abs(sides[:, None, 1:] - every[:, 1:]).max(axis=2, initial=0) < 1e-11
    is_earlier = np.tri(len(sides), len(every), len(cuts) - 1, dtype=bool)
    return sides[~(is_parallel & is_earlier & (every[:, 0] <= sides[:, :1] + 1e-11)).any(axis=1)]
