"""A Disco's globally best DG schedule, given the others'.

Spans are walked apart. Where some deviation could exceed a row between two of them, they are joined
and walked again. Once none can, the spans' best profits add up to the horizon's.
"""

from dataclasses import dataclass

import numpy as np

from cases.arrays import Floats
from dcuc.equilibrium.horizon import Subgame
from dcuc.equilibrium.pivoting import NOISE
from dcuc.equilibrium.spans import Span
from dcuc.equilibrium.walk import Walk
from dcuc.solving import Highs
from dcuc.solving.highs import EXACTING


@dataclass(frozen=True)
class BestResponse:
    dg_mw: Floats
    """Everyone's schedule, with this Disco's improved if it can be."""
    gain: float
    """What that adds to its profit."""
    best_profit: float
    """The least upper bound over all of its schedules; NaN if the walk is not complete."""


class Responder:
    def __init__(self, horizon: Subgame) -> None:
        self.horizon, self._highs = horizon, Highs(EXACTING)
        self._walks: list[dict[tuple[range, bytes], Walk]] = [{} for _ in horizon.game.discos.names]

    def respond(self, disco: int, dg_mw: Floats, effort: int) -> BestResponse:
        """`effort` is the most regions to open in one span."""
        horizon, used = self.horizon, {}

        def walk(span: Span) -> Walk:
            key = span.hours, dg_mw[span.during].ravel()[span.dg_owner != disco].tobytes()
            if key not in used:
                used[key] = self._walks[disco].get(key) or Walk(span, disco, dg_mw, self._highs)
                used[key].advance(effort)
            return used[key]

        spans = [span for span, _ in horizon.cleared(dg_mw)]
        while all(walk(span).is_complete for span in spans):
            joined = horizon.joined(spans, self._excess_mw([walk(span) for span in spans]), dg_mw)
            if joined is None:
                break
            spans = joined
        self._walks[disco], walks = used, [walk(span) for span in spans]
        is_proven = all(each.is_complete for each in walks)
        best_profit = sum(each.best()[0] for each in walks) if is_proven else np.nan

        now = horizon.profits(dg_mw)[disco]
        moves = [each for each in walks if self._improves(each, dg_mw)]
        # Unproven moves may reach a limit together, and yet pay one at a time.
        for tried in [moves, *([each] for each in moves if not is_proven)] if moves else []:
            changed = dg_mw.copy()
            for each in tried:
                changed[each.span.during].flat[each.free] = each.best()[1]
            if (gain := horizon.profits(changed)[disco] - now) > 0:
                return BestResponse(changed, gain, best_profit)
        return BestResponse(dg_mw, 0.0, best_profit)

    def _excess_mw(self, walks: list[Walk]) -> Floats:
        rough = {each.span: each.rough_reach_mw() for each in walks}
        excess = self.horizon.excess_mw(list(rough), rough.__getitem__)
        for each in walks:
            for edge in np.flatnonzero(excess[each.span.edges] > NOISE):
                excess[each.span.edges[edge]] += each.reach_mw(int(edge)) - rough[each.span][edge]
        return excess

    @staticmethod
    def _improves(walk: Walk, dg_mw: Floats) -> bool:
        span, schedule = walk.span, walk.best()[1]
        now = span.parameters(dg_mw)
        if schedule is None or np.abs(schedule - now[1 + walk.free]).max(initial=0) < 1e-7:
            return False
        then = now.copy()
        then[1 + walk.free] = schedule
        before, after = (
            span.profit(span.region_at(at), walk.disco, at[:, None])[0, 0] for at in (now, then)
        )
        return bool(after - before > 1e-11 * (abs(before) + 100))
