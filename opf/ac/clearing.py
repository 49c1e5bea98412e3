"""Clear a study in AC, and turn the certified point into the result's tables."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cases.clock import OutOfTime
from cases.errors import InputError, listing
from cases.results.result import Progress, Result, no_progress
from cases.study import Study
from cases.study.adequacy import surplus_and_shortage_mw
from cases.study.price_reference import reference_weights
from opf.ac.diagnosis import diagnose
from opf.ac.model import AcMarket
from opf.ac.other_optima import other_optima
from opf.ac.price_parts import price_parts
from opf.model import Point
from opf.model.builder import Model
from opf.model.carrying import carried
from opf.solving.attempts import Attempt, Job
from opf.solving.by_hours import HorizonSolve, solve_by_hours, solve_stacked
from opf.solving.cores import available_cores, one_blas_thread
from opf.solving.infeasibility import infeasible_hours
from opf.solving.paces import PATIENT

_QUICK_ANYWAY_BUSES = 50


@dataclass
class Chain:
    """Hands each optimum on to the next, similar study, as its start."""

    cores: int = field(default_factory=available_cores)
    last: HorizonSolve | None = None
    relaxed: tuple[Model, Point] | None = None
    """The last optimum of a study with outages, from which one with more of their limits starts."""


@one_blas_thread()
def clear_ac(study: Study, progress: Progress = no_progress, chain: Chain | None = None) -> Result:
    chain, (method, job) = chain or Chain(), checked_job(study)
    market, job.cores = AcMarket(study), chain.cores
    if hopeless := _hopeless_hours(market, job, progress):
        solution = HorizonSolve(attempts=hopeless)
    elif method == "stacked":
        solution = solve_stacked(market.problem, job, progress)
    elif study.monitored:
        start, job.warm = (
            chain.relaxed and carried(*chain.relaxed, market.model, market.problem),
            PATIENT,
        )
        solution = solve_by_hours(market.problem, job, progress, relaxed=start)
    else:
        solution = solve_by_hours(market.problem, job, progress, chain.last)
    chain.last, chain.relaxed = solution, chain.relaxed if study.monitored else None
    if study.outages and solution.point:
        chain.relaxed = market.model, solution.point

    summary: dict[str, Any] = {"model": "ac", "solver": _account(method, solution)}
    if solution.point is not None:
        progress("Pricing", 0, 0)
        return _solved(market, solution, summary, job.cores_for(market.problem, one_pass=True))
    if solution.infeasible:
        message, table = diagnose(market.model, market.problem, solution.infeasible)
        if len({hour for each in solution.attempts for hour in each.hours}) < study.periods:
            message += " Other hours were not examined."
        summary |= {"status": "infeasible", "message": message}
        return Result(summary, {"diagnosis": table}, study.inputs)
    if job.stop.is_set():
        raise OutOfTime(_finished(market, solution))
    return Result(summary | {"status": "failed", "message": _gave_up(solution)}, {}, study.inputs)


def _hopeless_hours(market: AcMarket, job: Job, progress: Progress) -> list[Attempt]:
    """Where the units cannot match the load, go straight to the diagnosis: failing takes long."""
    study = market.study
    if len(study.network.buses) < _QUICK_ANYWAY_BUSES or study.settings.voll:
        return []
    mismatch_mw = np.add(*surplus_and_shortage_mw(study))
    if not (count := np.count_nonzero(mismatch_mw)):
        return []
    progress("Looking for the cause", 0, 0)
    return infeasible_hours(market.problem, np.argsort(-mismatch_mw, kind="stable")[:count], job)


def checked_job(study: Study) -> tuple[str, Job]:
    """The method and the solver's options. A wrong setting is refused here, before any solve."""
    method = study.settings.method
    reference_weights(study, study.fixed_mw[:1])
    return method, Job(follow=method == "follow", ipopt_options=_ipopt_options(study))


def _solved(
    market: AcMarket, solution: HorizonSolve, summary: dict[str, Any], cores: int
) -> Result:
    study, point = market.study, solution.point
    assert point is not None and solution.residuals is not None
    outcome = market.outcome(point)
    buses = outcome.columns["buses"]
    buses.update(price_parts(market, point, buses["load_mw"], np.arange(study.periods), cores))
    numbers = study.network.buses.numbers
    for kind, column in (("real", "unique_p"), ("reactive", "unique_q")):
        if not buses[column].all():
            hours, at = (np.flatnonzero(~buses[column].all(axis=k)) for k in (1, 0))
            outcome.notes.append(
                f"The {kind} price is not unique at bus {listing(numbers[at], 5)} "
                f"in hour {listing(hours + 1, 5)}: one more unit costs more than one less saves. "
                f"See {column} in buses.csv."
            )
    if solution.other_optima:
        summary["solver"]["other_optima"], note = other_optima(market, point, solution.other_optima)
        outcome.notes.append(note)
    if np.isnan(buses["loss"]).any():
        outcome.notes.append("Where the power flow is singular, prices are not split into parts.")
    summary = {
        "status": "optimal",
        **outcome.totals(),
        **summary,
        "residuals": asdict(solution.residuals),
        "notes": outcome.notes,
    }
    return Result(summary, outcome.result_tables(), study.inputs)


def _finished(market: AcMarket, solution: HorizonSolve) -> dict[str, pd.DataFrame]:
    """The hours that were solved, if no other hour could change them."""
    problem, solved = market.problem, [each for each in solution.attempts if each.point]
    if len(problem.coupling.bound) or not solved:
        return {}
    point = problem.blank_point(problem.starts["smooth"].copy())
    for each in solved:
        assert each.point is not None
        point.put(each.hours, each.point)
    return market.outcome(point).of_hours(np.concatenate([each.hours for each in solved]))


def _account(method: str, solution: HorizonSolve) -> dict[str, Any]:
    attempts = solution.attempts
    return {
        "method": method,
        "iterations": sum(attempt.iterations for attempt in attempts),
        "hours_by_ipopt": sorted({int(h) + 1 for a in attempts if a.by_ipopt for h in a.hours}),
        "hours_unconfirmed": sorted(
            {int(h) + 1 for a in attempts if a.is_unconfirmed for h in a.hours}
        ),
        "hours_joined": (solution.joined + 1).tolist(),
        "fell_back_to_stacked": solution.fell_back,
        "retries": [
            {"hours": (attempt.hours + 1).tolist(), "failed": attempt.failures}
            for attempt in attempts
            if attempt.failures
        ],
    }


def _gave_up(solution: HorizonSolve) -> str:
    stuck = next(attempt for attempt in solution.attempts if not attempt.solved)
    return (
        f"the solver did not converge in hour {listing(stuck.hours + 1)}, and found no proof that "
        f"the study is infeasible. Its last attempt was {stuck.failures[-1]}. Look for extreme "
        "values in the case, or a cost with no lower bound"
    )


def _ipopt_options(study: Study) -> dict[str, Any]:
    if not study.settings.ipopt:
        return {}
    from opf.solving.ipopt import typed_options

    try:
        return typed_options(study.settings.ipopt)
    except ValueError as cause:
        raise InputError(f"--ipopt: {cause}") from None
