"""The rounds of `commit`: as those of `--commit`, for each of its models at once."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from analysis.security.clearing import FIRST_SHARE, LATER_SHARE, MOST_SCHEDULES
from analysis.security.diagnosis import pairs_at_fault, with_elastic_pairs
from cases.clock import Clock, OutOfTime, command_clock
from cases.study import Study
from cases.study.commitment import Terms
from dcuc.commitment import Answer, Options, Schedule
from dcuc.commitment.pricing import PricingLp
from dcuc.security import Monitor

Solve = Callable[[Study, Terms, Options, Clock], list[Answer]]

_ROUGH_GAP = 0.01
_REMEDY = "clear --commit --overload-price X lets a flow exceed its limit at X per MVA and hour"


class SecureModels:
    def __init__(self, study: Study, terms: Terms, solve: Solve) -> None:
        self.study, self.terms, self.solve, self.monitor = (
            study,
            terms,
            solve,
            Monitor(study),
        )
        self.plain: list[Answer] = []
        """Each model without outages."""

    def answers(self, options: Options, clock: Clock) -> list[Answer]:
        """A schedule among them is secure, and is priced with every limit that bears on it."""
        answers = self._rounds(options, clock)
        if answers[0].schedule is None and len(self.monitor) and clock.left:
            self._name_pairs(answers[-1], options, clock)
        return answers

    def objective_without(self, answer: Answer) -> float | None:
        alike = (
            one for one in self.plain if (one.model, one.penalty) == (answer.model, answer.penalty)
        )
        return next((one.objective for one in alike if one.schedule), None)

    def _rounds(self, options: Options, clock: Clock) -> list[Answer]:
        monitor, best = self.monitor, list[Answer]()
        for _ in range(MOST_SCHEDULES):
            held = len(monitor)
            own = clock.share(LATER_SHARE if self.plain else FIRST_SHARE)
            found = self.solve(monitor.applied(self.study), self.terms, options, own)
            self.plain, bounds = self.plain or found, self._bounds(found)
            secure = [self._secured(one, options) for one in found]
            for one, bound in zip(secure, bounds):
                one.bound = bound
            best = list(map(_better, best or secure, secure))
            if not clock.left or all(one.status in ("optimal", "infeasible") for one in best):
                break
            if options.nonnegative:
                monitor.add_all()
            if len(monitor) == held and (found is not self.plain or best[0].schedule):
                break
        return best

    def _bounds(self, found: list[Answer]) -> list[float]:
        """A further limit can make a negative price vanish, so without all of them the price
        condition proves nothing beyond the model before it."""
        bounds = [one.bound for one in found]
        for k, one in enumerate(found):
            if one.model == "nonnegative" and not self.monitor.is_complete:
                bounds[k] = bounds[k - 1]
        return bounds

    def _secured(self, answer: Answer, options: Options) -> Answer:
        """With the same units on, dispatched securely; with no schedule if they cannot be."""
        if answer.schedule is None:
            return answer
        monitor, on, found = self.monitor, answer.schedule.on, answer
        terms = replace(self.terms, held_on=on, held_off=~on)
        alone = replace(
            options,
            penalties=() if answer.penalty is None else (answer.penalty,),
            nonnegative=answer.model == "nonnegative",
        )
        is_backed = monitor.accepts(answer.schedule.market.study, on)
        with suppress(OutOfTime):
            while found.schedule is not None:
                is_secure = self._is_secure(found)
                if not is_backed:
                    break
                if is_secure:
                    return replace(answer, schedule=found.schedule)
                found = self.solve(monitor.applied(self.study), terms, alone, command_clock())[-1]
        return Answer(answer.model, answer.penalty, None, answer.bound, answer.gap_asked)

    def _is_secure(self, answer: Answer) -> bool:
        """Where reserve holds the dispatch back, the pricing LP's optimum must be secure too."""
        schedule = answer.schedule
        assert schedule is not None
        if not self._keeps_limits(schedule):
            return False
        if not answer.priced[1].prices.unmet.any():
            return True
        lp, x = PricingLp(schedule, free_disposal=False), schedule.x.copy()
        x[:, lp.form.columns] = lp.solve().x.reshape(len(x), -1)
        return self._keeps_limits(schedule.market.schedule(x))

    def _keeps_limits(self, schedule: Schedule) -> bool:
        market = schedule.market
        flow_mw = market.network.flows.at(schedule.x)[:, : len(market.study.network.branches)]
        return self.monitor.is_secure(market.study, flow_mw, schedule.p_mw)

    def _name_pairs(self, answer: Answer, options: Options, clock: Clock) -> None:
        if not any(one.schedule for one in self.plain):
            return
        self.study = with_elastic_pairs(self.study, "dc")
        loose = replace(options, penalties=options.penalties[-1:], nonnegative=False)
        elastic = self._rounds(replace(loose, gap=max(options.gap, _ROUGH_GAP)), clock)[-1]
        if elastic.schedule is None:
            return
        outcome = elastic.schedule.market.outcome(elastic.priced[1].prices.point)
        if found := pairs_at_fault(outcome.tables["security"], answer.status):
            answer.message, answer.faults = f"{found[0]} {_REMEDY}", found[1]


def _better(first: Answer, second: Answer) -> Answer:
    """Of two secure answers to one model, with the higher of their bounds."""
    best = first if first.objective < second.objective else second
    best.bound = min(max(first.bound, second.bound), best.objective)
    return best
