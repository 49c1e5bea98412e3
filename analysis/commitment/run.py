"""`commit`: unit commitment on the DC network, with load shifting and non-negative prices."""

import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from analysis.checks.commit import proof
from analysis.checks.condition import Condition
from analysis.clearing.settlement import settled
from analysis.commitment.tables import comparison, figures, schedule_tables, unfinished
from analysis.running import Out, documented, out_of_time, run
from analysis.security.committing import SecureModels
from analysis.security.findings import with_findings
from cases.clock import Clock, OutOfTime, command_start, stop_by
from cases.declared import Settings
from cases.errors import InputError, listing
from cases.results.result import Progress, Result, no_progress
from cases.study import Study, build_study
from cases.study.commitment import Terms, commitment_terms
from cases.study.inputs import gather
from cases.study.schedule import schedule_table
from dcuc.commitment import Answer, CommitmentMarket, Options, Schedule, solve_models
from opf.elements.storage import Stores
from opf.model import Outcome
from opf.model.tolerances import NEAR_LIMIT_MW

_CLOSING_S_PER_ROW = 1e-4
_GRACE_S = 1.5  # a schedule that is found is worth a moment more, to price and check it


@documented
def commit(
    study: Any,
    *,
    out: Out = None,
    report: bool = True,
    progress: Progress | None = None,
    **tables_and_settings: Any,
) -> Result:
    """Commit and dispatch units at least cost, and price the schedule.

    `study` is anything that `load_study` takes. At the time limit, or on Ctrl-C, the result is the
    best valid schedule so far.
    """
    started, interrupted = command_start(), threading.Event()

    def solve() -> Result:
        inputs = gather(study, **tables_and_settings).used_by("commit")
        read, terms = commitment_terms(build_study(inputs))
        limit = read.settings.time_limit or math.inf
        # Starting Python, the pricing, the final check and the report count against the limit too.
        rows = read.periods * (len(read.case.bus) + len(read.case.gen) + len(read.case.branch))
        closing = (7.0 if out is not None and report else 3.0) + _CLOSING_S_PER_ROW * rows
        clock = Clock(started + limit - min(closing, limit * (0.5 if out else 0.3)), interrupted)
        stop_by(Clock(started + limit + _GRACE_S))
        try:
            return _committed(read, terms, clock, progress or no_progress)
        except OutOfTime as stop:
            return out_of_time(read.inputs, stop)

    with _stopping_on_ctrl_c(interrupted):
        return run("commit", solve, out, report)


@contextmanager
def _stopping_on_ctrl_c(interrupted: threading.Event) -> Iterator[None]:
    """The first Ctrl-C ends the search; a second one interrupts as usual."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop(*_: Any) -> None:
        if interrupted.is_set():
            raise KeyboardInterrupt
        interrupted.set()

    previous = signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous or signal.default_int_handler)


def _committed(study: Study, terms: Terms, clock: Clock, progress: Progress) -> Result:
    settings = study.settings
    options = _options(settings, "shiftable_loads" in study.inputs.tables)
    share = 1 - 0.1 * settings.price_ranges - 0.25 * settings.ac_check
    solve, secure = partial(_answers, progress=progress), None
    if study.outages is None:
        plain, *others = solve(study, terms, options, clock.share(share))
    else:
        secure = SecureModels(study, terms, solve)
        plain, *others = secure.answers(options, clock.share(share))
    asked = answer = [plain, *others][-1]
    if asked.status == "failed":  # the simpler models' work is not lost
        answer = next((one for one in [*others[::-1], plain] if one.schedule), asked)
    try:
        result = _result(study, options, answer, [plain, *others], clock, progress)
        if secure and answer.schedule:
            fixed, without = study.on_schedule(answer.schedule.on), secure.objective_without(answer)
            result = with_findings(fixed, result, secure.monitor, without, progress)
        return _proved(result) if result.solved else result
    except OutOfTime:
        if answer.schedule is None:
            raise
        raise OutOfTime(
            {"schedule": schedule_table(study.generators, answer.schedule.on)}
        ) from None


def _answers(
    study: Study, terms: Terms, options: Options, clock: Clock, progress: Progress
) -> list[Answer]:
    """A model whose stores burn power is solved again, with a binary for each one's direction."""

    def solved(study: Study, clock: Clock) -> list[Answer]:
        market = CommitmentMarket(study, terms, study.settings.segments)
        return solve_models(market, options, clock, progress)

    if not study.storage.is_lossy.any():
        return solved(study, clock)
    answers = solved(study, clock.share(0.6))
    burns = [(s := one.schedule) and s.market.element(Stores).burns(s.x) for one in answers]
    if not any(burns):
        return answers
    again = solved(study.with_storage(is_switched=True), clock)
    return [second if burnt else first for first, second, burnt in zip(answers, again, burns)]


def _result(
    study: Study,
    options: Options,
    answer: Answer,
    answers: list[Answer],
    clock: Clock,
    progress: Progress,
) -> Result:
    """`answer` is the one to report: the last of `answers`, if that has a schedule."""
    settings, (plain, *others), asked = study.settings, answers, answers[-1]
    summary: dict[str, Any] = {
        "status": answer.status,
        "model": answer.model,
        "periods": study.periods,
        "step_hours": study.step_hours,
        "interrupted": clock.interrupted.is_set(),
        "settings": {
            "gap": options.gap,
            "segments": settings.segments,
            "solver": options.solver,
            "method": options.method,
        },
        "notes": list(study.notes),
    }
    last = [one for one in others if one.penalty == asked.penalty]
    compared = {"models": comparison([plain, *last], plain)}
    if len(options.penalties) > 1:
        fullest = [one for one in others if one.model == asked.model]
        compared["penalties"] = comparison(fullest, plain)
    if answer.schedule is None:
        faults = {} if answer.faults is None else {"diagnosis": answer.faults}
        return Result(summary | {"message": answer.message}, faults | compared, study.inputs)

    progress("Pricing", 0, 0)
    _require_no_invented_limit(answer.schedule)
    ranges = None
    if settings.price_ranges:
        duals = answer.priced[1]
        ranges = (duals.nonnegative() if answer.model == "nonnegative" else duals).ranges(clock)
        if np.isnan(ranges).any():
            summary["notes"].append("Some price ranges are blank: no time was left for them.")
    outcome = answer.schedule.market.outcome(answer.priced[1].prices.point)
    tables = schedule_tables(answer, outcome, plain, ranges) | compared
    summary |= _totals(answer, outcome)
    summary["notes"] += [*_notes(answer, summary, settings), *outcome.notes]
    if answer is not asked:
        summary |= {"status": "feasible", "unfinished_model": asked.model}
        summary["notes"].insert(0, unfinished(summary))
    if settings.ac_check:
        from analysis.commitment.ac_check import ac_check

        summary["ac_check"], ac_tables = ac_check(answer, clock, progress)
        tables |= ac_tables
    return settled(study, Result(summary, tables, study.inputs))


def _options(settings: Settings, has_shiftable_loads: bool) -> Options:
    penalties = settings.shift_penalty
    if penalties and not has_shiftable_loads:
        raise InputError(
            "--shift-penalty: the study has no shiftable_loads table (bus, up_mw, down_mw) "
            "to say which loads may move"
        )
    return Options(
        penalties=tuple(dict.fromkeys(reversed(penalties)))[::-1],
        nonnegative=settings.nonnegative,
        gap=settings.gap,
        method=settings.commit_method,
        solver=settings.solver,
    )


def _require_no_invented_limit(schedule: Schedule) -> None:
    """A unit with no limit is given one out of reach. If it gets there, the cost has no floor."""
    terms, generators = schedule.market.terms, schedule.market.study.generators
    for used, stated in ((terms.low_mw, generators.p_min_mw), (terms.high_mw, generators.p_max_mw)):
        reached = (used != stated) & (np.abs(schedule.p_mw - used) < NEAR_LIMIT_MW)
        if reached.any():
            bus = schedule.market.study.network.buses.numbers[generators.bus[reached.any(axis=0)]]
            raise InputError(
                f"{schedule.market.study.case.source}: the unit at bus {listing(bus)} trades "
                "without limit; give it a finite PMIN and PMAX"
            )


def _totals(answer: Answer, outcome: Outcome) -> dict[str, Any]:
    schedule, duals = answer.priced
    study, row = schedule.market.study, figures(answer)
    true_cost = schedule.on * study.generators.costs.value(schedule.p_mw)
    running_cost = outcome.columns["generators"]["cost_p"]
    found = {name: row[name] for name in ("objective", "gap", "shifted_mwh", "min_lmp", "wind_mwh")}
    return found | {
        "bound": answer.bound,
        "shift_penalty": answer.penalty,
        "parts": outcome.parts | {"penalty_cost": row["penalty_cost"]},
        "approximation_error": study.step_hours * (running_cost - true_cost).sum(),
        "reserve_redispatch_cost": study.step_hours * duals.prices.excess[duals.prices.unmet].sum(),
        **answer.details,
        **outcome.summary,
    }


def _notes(answer: Answer, summary: dict[str, Any], settings: Settings) -> Iterator[str]:
    duals = answer.priced[1]
    if answer.status == "feasible":
        why = "Interrupted" if summary["interrupted"] else "The search stopped"
        how_far = f"at most {answer.gap:.3%} above" if answer.gap < math.inf else "not proved near"
        more = "" if summary["interrupted"] else " A longer --time-limit may narrow that."
        yield f"{why} short of the gap asked for: the cost is {how_far} the optimum.{more}"
    if limit := summary.get("multiplier_limit"):
        yield (
            f"The bound, and so the gap, holds among schedules whose prices and multipliers are at "
            f"most {limit:,.0f}. The search assumed that limit (a big-M), and did not prove it."
        )
    if abs(error := summary["approximation_error"]) > 1e-7 * max(abs(answer.objective), 1):
        yield (
            f"Polynomial costs were cut into {settings.segments} pieces, which overstates this "
            f"schedule's cost by {error:,.2f}. Prices follow the pieces; see --segments."
        )
    if duals.prices.unmet.any():
        hours = np.flatnonzero(duals.prices.unmet) + 1
        yield (
            f"Reserve holds cheaper units back in hour {listing(hours)}"
            f", at a cost of {summary['reserve_redispatch_cost']:,.2f} that prices leave out."
        )
    if answer.priced[0].market.study.storage.is_switched:
        yield (
            "A store would charge and discharge at once to burn power, so its direction in each "
            "hour was chosen with the schedule. The gap covers that choice, and prices take it as "
            "given."
        )
    if not duals.unique.all():
        see = "lmp_low and lmp_high in buses.csv" if settings.price_ranges else "--price-ranges"
        hours = np.flatnonzero(~duals.unique.all(axis=1)) + 1
        yield f"Some prices are not unique in hour {listing(hours)}; see {see}."


def _proved(result: Result) -> Result:
    """`result` with its residuals, or a failure if the tables do not bear it out."""
    tests: list[Condition] = []
    summary = dict(result.summary)
    try:
        tests.extend(proof(result))
    except OutOfTime:
        note = "No time was left to verify the prices; run gridclear check on the result."
        summary |= {"status": "feasible", "notes": [note, *summary["notes"]]}
    summary["residuals"] = {test.condition: test.residual for test in tests}
    if failed := [test for test in tests if not test.passed]:
        message = (
            f'the solver\'s schedule fails the check "{failed[0].condition}" by '
            f"{failed[0].residual:.3g} {failed[0].where}. Look for extreme values in the study"
        )
        summary |= {"status": "failed", "objective": None, "message": message}
        return Result(summary, {}, result.inputs)
    return replace(result, summary=summary)
