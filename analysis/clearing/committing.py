"""`--commit`: choose the schedule, and say what is known of the market that is cleared on it."""

import math
from dataclasses import replace
from typing import Any

from analysis.running import out_of_time
from cases.clock import OutOfTime, command_clock
from cases.results.result import Progress, Result
from cases.study import Study
from cases.study.commitment import commitment_terms
from dcuc.commitment.search import relative_gap, within_gap
from dcuc.scheduling.choice import Choice
from dcuc.scheduling.lossless import choose_lossless
from dcuc.scheduling.on_network import choose_in_ac, choose_with_losses

# The rest of the time is for clearing the market on the schedule.
_SEARCH_SHARE = 0.75


def choose_schedule(study: Study, progress: Progress) -> Choice:
    terms, clock = commitment_terms(study)[1], command_clock().share(_SEARCH_SHARE)
    if not terms.decisions:
        return Choice(terms.held_on, math.inf)
    if study.settings.model == "ac":
        from opf.ac.clearing import checked_job

        return choose_in_ac(study, terms, checked_job(study)[1], clock, progress)
    if study.settings.losses:
        return choose_with_losses(study, terms, clock, progress)
    return choose_lossless(study, terms, clock, progress)


def without_schedule(study: Study, choice: Choice) -> Result:
    if not choice.message:
        return out_of_time(study.inputs, OutOfTime())
    status = "infeasible" if choice.bound == math.inf else "failed"
    summary = {"status": status, "model": study.settings.model, "message": choice.message}
    faults = {} if choice.faults is None else {"diagnosis": choice.faults}
    return Result(summary, faults, study.inputs)


def with_gap(result: Result, choice: Choice, asked: float) -> Result:
    """A schedule that is not proved to lie within the gap of the best is `feasible`."""
    if result.summary.get("out_of_time"):
        return result
    if not result.solved:
        message = f"On the schedule that --commit chose, {result.summary['message']}"
        return replace(result, summary=result.summary | {"status": "failed", "message": message})
    bound = min(choice.bound, result.objective)
    if choice.bound == math.inf:  # the only schedule, on which a store's direction may leave a gap
        bound = result.summary.get("bound", bound)
    known: dict[str, Any] = {"bound": None, "gap": None, "commitment": choice.details}
    if math.isfinite(bound):
        known |= {"bound": bound, "gap": relative_gap(result.objective, bound)}
    if within_gap(result.objective, bound, asked):
        return replace(result, summary=result.summary | known | {"status": "optimal"})
    note = "The schedule is not proved best. The market on it is cleared exactly"
    if known["gap"] is not None:
        note += (
            f", at most {known['gap']:.3%} above the optimum; --time-limit sets the search's time"
        )
    elif math.isfinite(estimate := choice.details.get("estimated_gap", math.inf)):
        note += f", and the search estimates that another could save at most {estimate:.3%}"
    known |= {"status": "feasible", "notes": [f"{note}.", *result.summary["notes"]]}
    return replace(result, summary=result.summary | known)


def better_of(first: Result, second: Result, asked: float) -> Result:
    """Of two searches for one market's schedule."""
    if not first.solved:
        return second
    if second.solved and within_gap(second.objective, first.objective, asked / 10):
        return second
    return first
