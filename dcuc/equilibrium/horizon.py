"""The horizon, cut into spans wherever the coupling constraints are slack.

If spans that are cleared apart meet those between them, they solve the whole market.
"""

import math
import time
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from cases.arrays import Floats
from dcuc.equilibrium.game import Game
from dcuc.equilibrium.pivoting import NOISE, Blocked, Unfinished
from dcuc.equilibrium.spans import MarketRows, Region, Span

OUT_OF_TIME = "the time limit was reached"
_MOST_SPANS = 40


def horizons(game: Game, deadline: float = math.inf) -> "list[Subgame]":
    """`deadline` is by `time.monotonic`."""
    market, hours = MarketRows(game), np.arange(game.study.periods + 1)
    crossed = (market.first_hour[:, None] < hours) & (hours <= market.last_hour[:, None])
    cuts = hours[~crossed.any(axis=0)].tolist()
    return [Subgame(market, range(*ends), deadline) for ends in pairwise(cuts)]


class Subgame:
    """Hours that no row joins to any others: a game of their own."""

    def __init__(self, market: MarketRows, hours: range, deadline: float) -> None:
        self.game, self.market, self.deadline = market.game, market, deadline
        self.hours, self.during = hours, slice(hours.start, hours.stop)
        self._hours: list[Span] = []
        self._joined: dict[range, Span] = {}

    def tick(self) -> None:
        if time.monotonic() > self.deadline:
            raise Unfinished(OUT_OF_TIME)

    def cleared(self, dg_mw: Floats) -> list[tuple[Span, Region]]:
        """Raises `Blocked` if the market cannot clear."""
        for hour in self.hours[len(self._hours) :]:
            span = Span(self.market, range(hour, hour + 1), self.tick)
            span.start(span.parameters(dg_mw), [])
            self._hours.append(span)
        regions: dict[Span, Region] = {}

        def edge_mw(span: Span) -> Floats:
            if span not in regions:
                regions[span] = span.region_at(span.parameters(dg_mw))
            return regions[span].edge_mw @ span.parameters(dg_mw)

        spans = self._hours
        while (joined := self.joined(spans, self.excess_mw(spans, edge_mw), dg_mw)) is not None:
            spans = joined
        return [(span, regions[span]) for span in spans]

    def whole(self, dg_mw: Floats) -> tuple[Span, Region]:
        """All the hours as one span. Raises `Blocked` if the market cannot clear."""
        parts = [span for span, _ in self.cleared(dg_mw)]
        span = parts[0] if len(parts) == 1 else Span(self.market, self.hours, self.tick)
        if len(parts) > 1:
            span.start(span.parameters(dg_mw), parts)
        return span, span.region_at(None)

    def profits(self, dg_mw: Floats) -> Floats:
        """Of each Disco; NaN if the market cannot clear."""
        total = np.zeros(len(self.game.discos))
        try:
            for span, region in self.cleared(dg_mw):
                at = span.parameters(dg_mw)[:, None]
                total += [span.profit(region, disco, at)[0, 0] for disco in range(len(total))]
        except Blocked:
            return total * np.nan
        return total

    def excess_mw(self, spans: list[Span], edge_mw: Callable[[Span], Floats]) -> Floats:
        """By how much each coupling row is exceeded; minus infinity for those within a span."""
        first = self.market.first_hour
        is_own = (first >= self.hours.start) & (first < self.hours.stop)
        excess = np.where(is_own, -self.market.coupling_mw, -np.inf)
        for span in spans:
            excess[span.edges] += edge_mw(span)
            excess[span.inner] = -np.inf
        return excess

    def joined(self, spans: list[Span], excess_mw: Floats, dg_mw: Floats) -> list[Span] | None:
        """With the spans of the most exceeded row as one; None if no row is exceeded."""
        if excess_mw.max(initial=0) <= NOISE:
            return None
        row = int(np.argmax(excess_mw))
        places = [k for k, span in enumerate(spans) if row in span.edges]
        parts = spans[places[0] : places[-1] + 1]
        hours = range(parts[0].hours.start, parts[-1].hours.stop)
        whole = self._joined.pop(hours, None)
        if whole is None:
            whole = Span(self.market, hours, self.tick)
            whole.start(whole.parameters(dg_mw), parts)
        self._joined[hours] = whole
        if len(self._joined) > _MOST_SPANS:
            del self._joined[next(iter(self._joined))]
        return [*spans[: places[0]], whole, *spans[places[-1] + 1 :]]
