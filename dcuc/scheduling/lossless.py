"""The best schedule on the lossless DC network, where the commitment program is the market."""

import math

import numpy as np

from cases.clock import Clock
from cases.results.result import Progress
from cases.study import Study
from cases.study.commitment import Terms
from dcuc.commitment import CommitmentMarket
from dcuc.commitment.diagnosis import diagnose
from dcuc.commitment.scuc import Scuc
from dcuc.commitment.search import search_spans
from dcuc.scheduling.choice import FEW_DECISIONS, UNLIMITED_SECONDS, Choice
from dcuc.scheduling.master import Master


def choose_lossless(study: Study, terms: Terms, clock: Clock, progress: Progress) -> Choice:
    market = CommitmentMarket(study, terms, None)
    gap = study.settings.gap * (terms.decisions > FEW_DECISIONS)
    enough = clock.within(UNLIMITED_SECONDS) if clock.deadline == math.inf else clock
    searches = search_spans(
        market.search_form.spans(),
        lambda hours: Master(market, hours, gap),
        enough,
        clock,
        0.9 * gap,
        progress=progress,
    )
    if searches[-1].z is not None:
        on = np.vstack([each.found[-1][each.problem.on] > 0.5 for each in searches])
        return Choice(on, sum(min(each.bound, each.objective) for each in searches))
    if searches[-1].bound < math.inf:
        return Choice(None, message="the solver found no schedule, and no cause" * bool(clock.left))
    progress("Finding what is at fault", 0, 0)
    return Choice(None, math.inf, *diagnose(Scuc(market), clock, "highs"))
