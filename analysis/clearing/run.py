"""`clear`: the day-ahead market over the study's horizon."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from analysis.clearing.directions import needed_holding, one_way
from analysis.clearing.remedies import with_remedies
from analysis.clearing.scarcity import scarcity_totals
from analysis.clearing.settlement import profit_table, settled
from analysis.running import Out, documented, out_of_time, run, start_clock
from cases.clock import OutOfTime, command_start
from cases.errors import listing
from cases.results.result import Progress, Result, no_progress
from cases.study import Study, build_study
from cases.study.inputs import Inputs, gather
from cases.study.schedule import schedule_table

if TYPE_CHECKING:
    from opf.ac.clearing import Chain

Model = Callable[[Study], Result]

_NEGATIVE_PRICE = -1e-4
_SWITCHING_COLUMNS = ("min_up_h", "min_down_h", "initial_h", "must_run")
_COMMITMENT_COLUMNS = (*_SWITCHING_COLUMNS[:3], "spin_mw", "quick_start_mw", "must_run")


@documented
def clear(
    study: Any,
    *,
    out: Out = None,
    report: bool = True,
    progress: Progress | None = None,
    **tables_and_settings: Any,
) -> Result:
    """Clear the market: minimise cost less the bids' benefit over the horizon.

    `study` is anything that `load_study` takes. With `out`, the result folder is written there.
    """

    def solve() -> Result:
        started = command_start()
        read = market_study(gather(study, **tables_and_settings))
        start_clock(read, started, out, report)
        return clear_study(read, progress or no_progress)

    return run("clear", solve, out, report)


def market_study(inputs: Inputs) -> Study:
    """The study that `clear` solves, in the model that the settings name."""
    model = inputs.with_settings(method=None).typed.model  # DC ignores any method
    return noting_unused_columns(build_study(inputs.used_by("clear", model)))


def noting_unused_columns(study: Study) -> Study:
    """`study` with a note of what its `units` table says, and a market does not read."""
    units, notes = study.inputs.tables.get("units"), []
    units = units if isinstance(units, pd.DataFrame) else pd.DataFrame()
    given = [name for name in units if units[name].fillna(0).any()]
    if study.settings.commit or study.commitment:
        given = [name for name in given if name not in _SWITCHING_COLUMNS]
    if study.reserves is not None:
        given = [name for name in given if name != "spin_mw"]
    elif "spin_price" in given:
        notes.append("The column spin_price of units is used only by --reserve-market.")
    if "gap" in study.inputs.settings and not study.settings.commit:
        notes.append("--gap applies only with --commit.")
    if unused := [name for name in _COMMITMENT_COLUMNS if name in given]:
        notes.append(f"Columns of units that only commit uses: {', '.join(unused)}.")
    if "smax_mva" in given and not study.settings.circle:
        notes.append("The column smax_mva of units applies only in AC, with --circle.")
    return replace(study, notes=(*study.notes, *notes))


def clear_study(
    study: Study, progress: Progress = no_progress, chain: "Chain | None" = None
) -> Result:
    if study.settings.model == "dc":
        from dcuc.market import clear_dc

        return cleared_by(lambda fixed: clear_dc(fixed, progress), study, progress)
    from opf.ac.clearing import Chain, clear_ac

    chain, behind = chain or Chain(), {}

    def in_ac(fixed: Study) -> Result:
        result = clear_ac(fixed, progress, chain)
        if study.settings.bound and chain.last and chain.last.point:
            behind[result.objective] = fixed, chain.last.point.y_coupling.copy()
        return result

    result = cleared_by(in_ac, study, progress)
    if not (result.solved and study.settings.bound):
        return result
    from analysis.clearing.bounding import with_bound

    solved, y_coupling = behind[result.objective]
    return with_bound(solved, result, y_coupling, progress)


def cleared_by(
    model: Model, study: Study, progress: Progress, quick: Model | None = None
) -> Result:
    """A model's result, completed, and secure against the study's outages. `quick` clears the
    same market, and serves while the limits that matter are being found."""
    if study.outages is None:
        return _on_best_schedule(model, study, progress)
    from analysis.security.clearing import cleared_securely

    rounds = partial(_on_best_schedule, quick or model, progress=progress)
    last = partial(_on_best_schedule, model, progress=progress) if quick else None
    return cleared_securely(study, rounds, last, progress)


def _on_best_schedule(model: Model, study: Study, progress: Progress) -> Result:
    """With `--commit`, the schedule is chosen first."""
    try:
        if not study.settings.commit or study.commitment:
            return completed(study, one_way(study, model, progress))
        from analysis.clearing import committing

        choice = committing.choose_schedule(study, progress)
    except OutOfTime as stop:
        if study.settings.commit and study.commitment:
            stop.tables["schedule"] = schedule_table(study.generators, study.on)
        return completed(study, out_of_time(study.inputs, stop))
    if choice.on is None:
        return completed(study, committing.without_schedule(study, choice))
    result = _on_best_schedule(model, study.on_schedule(choice.on), progress)
    result = committing.with_gap(result, choice, study.settings.gap)
    if result.status == "optimal" or not needed_holding(result) or study.storage.is_switched:
        return result
    # The schedule may have counted on a store that burns power.
    again = _on_best_schedule(model, study.with_storage(is_switched=True), progress)
    return committing.better_of(result, again, study.settings.gap)


def completed(study: Study, result: Result) -> Result:
    """A model's result with what both models share: the study's notes, and the settlement."""
    shared = {
        "periods": study.periods,
        "step_hours": study.step_hours,
        "notes": [*study.notes, *result.summary.get("notes", ()), *_burning(study, result)],
    }
    result = replace(result, summary={**result.summary, **shared})
    if result.status == "infeasible":
        result.summary["message"] = with_remedies(study, result)
    if not result.solved:
        return result
    result = settled(study, result)
    result.summary.update(scarcity_totals(study, result.tables))
    if study.commitment:
        profits = result.tables["profits"] = profit_table(study, result.tables, study.commitment)
        result.summary["make_whole"] = float(profits["make_whole"].sum())
    return result


def _burning(study: Study, result: Result) -> list[str]:
    """A note where losses earn money: even small networks then have several optima."""
    modelled = result.summary.get("model") == "ac" or study.settings.losses
    if not (result.solved and modelled and study.network.branches.r_pu.any()):
        return []
    hours = result.buses.loc[result.buses["lmp_p"] < _NEGATIVE_PRICE, "hour"].unique()
    note = (
        f"Prices are negative in hour {listing(hours, 5)}, so losses earn money. The optimality "
        "conditions hold, but another dispatch may meet them too, at a lower cost."
    )
    return [note] if len(hours) else []
