"""The three models in turn, each started from the last: NCUC, with shifting, with LMP ≥ 0."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cases.clock import Clock, OutOfTime, command_clock, keeping_to
from cases.results.result import Progress
from dcuc.commitment.decomposition import Decomposition
from dcuc.commitment.diagnosis import diagnose
from dcuc.commitment.dual_selection import PriceSet, select_prices
from dcuc.commitment.incumbent import Incumbent
from dcuc.commitment.model import CommitmentMarket, Schedule
from dcuc.commitment.prices_first import guess_prices, improve
from dcuc.commitment.scuc import Scuc
from dcuc.commitment.search import Search, relative_gap, search_spans, within_gap
from opf.solving.pyomo import Solver

# With no time limit, the search for a better certified schedule, and a proof, still ends.
PROOF_SECONDS = 300.0
# Up to this many commitment decisions, the KKT conditions are quicker than any local search.
_FEW_DECISIONS = 200
_MANY_DECISIONS = 2000
_OVERRUN_S = 1.0
_FINE_SHARE = 0.01  # of the gap asked for


@dataclass(frozen=True)
class Options:
    penalties: tuple[float, ...]
    nonnegative: bool
    gap: float
    method: str
    solver: str


@dataclass
class Answer:
    model: str
    """One of ncuc, shifting and nonnegative."""
    penalty: float | None
    schedule: Schedule | None
    bound: float
    gap_asked: float
    message: str = "the search ended before it found a valid schedule; allow a longer --time-limit"
    faults: pd.DataFrame | None = None
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def objective(self) -> float:
        return math.inf if self.schedule is None else self.schedule.objective(self.penalty)

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)

    @property
    def status(self) -> str:
        if self.schedule is None:
            return "infeasible" if self.bound == math.inf else "failed"
        return "optimal" if within_gap(self.objective, self.bound, self.gap_asked) else "feasible"

    @cached_property
    def priced(self) -> tuple[Schedule, PriceSet]:
        assert self.schedule is not None
        return self.schedule, select_prices(self.schedule)


def solve_models(
    market: CommitmentMarket, options: Options, clock: Clock, progress: Progress
) -> list[Answer]:
    """Plain NCUC first and the fullest model last, at the last penalty."""
    started = time.perf_counter()
    if options.solver != "highs":
        Solver(options.solver).session()  # an unknown name fails before the model is built
    progress("Building the model", 0, 0)
    base = Scuc(market)
    steps: list[tuple[str, float | None]] = [("ncuc", None)]
    for penalty in options.penalties or (None,):
        steps += [("shifting", penalty)] * (penalty is not None)
        steps += [("nonnegative", penalty)] * options.nonnegative
    weights = np.array([3 if model == "nonnegative" else 1 for model, _ in steps])
    answers: list[Answer] = []
    for k, (model, penalty) in enumerate(steps):
        progress(
            f"Solving {model}" + (f" at {penalty:g}" if penalty is not None else ""), k, len(steps)
        )
        own, problem = clock.share(weights[k] / weights[k:].sum()), base.with_penalty(penalty)
        known = [one.schedule for one in answers if one.schedule is not None]
        if model == "nonnegative":
            answers.append(_nonnegative(problem, answers[-1], known, own, options, started))
        else:
            answers.append(_cheapest(problem, model, penalty, known, own, clock, options))
    _share_schedules(answers)
    last = answers[-1]
    if last.status == "infeasible" and last.faults is None:
        progress("Finding what is at fault", 0, 0)
        last.message, last.faults = diagnose(base.with_penalty(last.penalty), clock, options.solver)
    elif last.status == "failed" and clock.interrupted.is_set():
        last.message = "interrupted before a valid schedule was found"
    return answers


def _cheapest(
    problem: Scuc,
    model: str,
    penalty: float | None,
    known: list[Schedule],
    own: Clock,
    whole: Clock,
    options: Options,
) -> Answer:
    problem.keep_costless_units_on()
    market = problem.market
    spans = market.search_form.spans()
    if len(spans) > 1 and market.terms.decisions > _MANY_DECISIONS:
        return _hour_by_hour(
            problem, spans, Answer(model, penalty, None, 0, options.gap), own, whole, options
        )
    search = Search(problem, own, options.gap, options.solver)
    best = min(known, key=lambda schedule: schedule.objective(penalty), default=None)
    search.run(None if best is None else problem.commitment(best))
    if not search.schedules and not search.closed and whole.left:
        # The fuller models start from this one, so it may have their time to find anything at all.
        search.clock, search.gap = whole, 1.0
        search.run()
    schedule = search.schedules[-1] if search.schedules else None
    return Answer(model, penalty, schedule, min(search.bound, search.objective), options.gap)


def _hour_by_hour(
    problem: Scuc, spans: list[range], answer: Answer, own: Clock, whole: Clock, options: Options
) -> Answer:
    """Branching on hours that nothing links would multiply their trees."""

    def alone(hours: range) -> Scuc:
        part = Scuc(problem.market, hours)
        part.keep_costless_units_on()
        return part

    searches = search_spans(spans, alone, own, whole, options.gap, options.solver)
    if searches[-1].z is None:
        answer.bound = math.inf if searches[-1].bound == math.inf else -math.inf
    else:
        answer.schedule = problem.schedule(np.concatenate([each.found[-1] for each in searches]))
        answer.bound = min(sum(each.bound for each in searches), answer.objective)
    return answer


def _nonnegative(
    problem: Scuc,
    relaxed: Answer,
    known: list[Schedule],
    clock: Clock,
    options: Options,
    started: float,
) -> Answer:
    gap, solver, bound = options.gap, options.solver, relaxed.bound
    answer = Answer("nonnegative", relaxed.penalty, None, bound, gap)
    if relaxed.schedule is None:
        return answer
    incumbent = Incumbent(problem, relaxed.penalty)
    # A pricing LP has no deadline of its own, and must leave the time that is kept for the end.
    with (
        suppress(OutOfTime),
        keeping_to(Clock(min(clock.deadline + _OVERRUN_S, command_clock().deadline))),
    ):
        for schedule in known:
            incumbent.offer(schedule)
        incumbent.hours = incumbent.offer(relaxed.schedule).unmet.copy()
        if options.method == "prices-first" and not within_gap(incumbent.objective, bound, gap):
            guess_prices(incumbent, relaxed.schedule, clock, gap, solver)
        if incumbent.best is not None and clock.deadline == math.inf:
            clock = clock.within(PROOF_SECONDS)
        large = problem.market.terms.is_committed.sum() * len(problem.on) > _FEW_DECISIONS
        if options.method == "prices-first" and incumbent.best is not None and large:
            improve(incumbent, bound, clock.share(0.8), gap, solver)
            bound = answer.bound = _tighter(relaxed, incumbent, clock.share(0.9), options)
        if not within_gap(incumbent.objective, bound, gap):
            exact = Decomposition(incumbent, clock, gap, solver)
            if (proved := exact.run()) > bound:
                answer.bound, answer.details["multiplier_limit"] = proved, exact.big_m
            if proved == math.inf and incumbent.best is None:
                answer.message, answer.faults = exact.impossible(relaxed.schedule)
    answer.schedule = incumbent.best and incumbent.best[0]
    answer.bound = min(answer.bound, incumbent.objective)
    answer.details["incumbents"] = [(at - started, cost) for at, cost in incumbent.trail]
    return answer


def _tighter(relaxed: Answer, incumbent: Incumbent, clock: Clock, options: Options) -> float:
    """The bound of the model without the price condition, whose own search stopped at the gap.

    In a large study this rises far faster than that of the KKT conditions, and needs no big-M.
    """
    assert relaxed.schedule is not None
    gap, bound = _FINE_SHARE * options.gap, relaxed.bound
    if relaxed.gap <= gap or within_gap(incumbent.objective, bound, options.gap) or not clock.left:
        return bound
    problem = incumbent.base.copy()
    problem.keep_costless_units_on()
    search = Search(problem, clock, gap, options.solver, bound)
    search.complete(problem.commitment(relaxed.schedule))
    search.branch()
    return max(bound, min(search.bound, relaxed.objective))


def _share_schedules(answers: list[Answer]) -> None:
    """A schedule found for a fuller model, or at another penalty, may be the better one here."""
    for one in answers:
        for other in answers:
            admitted = one.model != "nonnegative" or other.model == "nonnegative"
            if (
                other.schedule is None
                or not admitted
                or (one.penalty is None) != (other.penalty is None)
            ):
                continue
            cost = other.schedule.objective(one.penalty)
            if cost < one.objective - 1e-7 * abs(cost):
                one.schedule, one.bound = other.schedule, min(one.bound, cost)
