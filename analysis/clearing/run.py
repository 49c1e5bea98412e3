"""`clear`: the day-ahead market over the study's horizon."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from analysis.clearing.scarcity import scarcity_totals
from analysis.clearing.settlement import profit_table, settled
from analysis.running import Out, documented, run
from cases.errors import listing
from cases.results.result import Progress, Result, no_progress
from cases.study import Study, build_study
from cases.study.inputs import Inputs, gather

if TYPE_CHECKING:
    from opf.ac.clearing import Chain

_NEGATIVE_PRICE = -1e-4
_COMMITMENT_COLUMNS = (
    *("min_up_h", "min_down_h", "initial_h"),
    *("spin_mw", "quick_start_mw", "must_run"),
)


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
        inputs = gather(study, **tables_and_settings)
        return clear_study(market_study(inputs), progress or no_progress)

    return run("clear", solve, out, report)


def market_study(inputs: Inputs) -> Study:
    """The study that `clear` solves, in the model that the settings name."""
    model = inputs.with_settings(method=None).typed.model  # DC ignores any method
    return noting_unused_columns(build_study(inputs.used_by("clear", model)))


def noting_unused_columns(study: Study) -> Study:
    """`study` with a note of what its `units` table says, and a market does not read."""
    units = study.inputs.tables.get("units")
    if not isinstance(units, pd.DataFrame):
        return study
    given = [name for name in units if units[name].fillna(0).any()]
    notes = []
    if unused := [name for name in _COMMITMENT_COLUMNS if name in given]:
        notes.append(f"Columns of units that only commit uses: {', '.join(unused)}.")
    if "smax_mva" in given and not study.settings.circle:
        notes.append("The column smax_mva of units applies only in AC, with --circle.")
    return replace(study, notes=(*study.notes, *notes))


def clear_study(
    study: Study, progress: Progress = no_progress, chain: "Chain | None" = None
) -> Result:
    if study.settings.commit and study.commitment is None:
        from analysis.clearing import committing

        choice = committing.choose_schedule(study, progress)
        if choice.on is None:
            return completed(study, committing.without_schedule(study, choice))
        result = clear_study(study.on_schedule(choice.on), progress, chain)
        return committing.with_gap(result, choice, study.settings.gap)
    if study.settings.model == "dc":
        from dcuc.market import clear_dc

        result = clear_dc(study, progress)
    else:
        from opf.ac.clearing import clear_ac

        result = clear_ac(study, progress, chain)
    return completed(study, result)


def completed(study: Study, result: Result) -> Result:
    """A model's result with what both models share: the study's notes, and the settlement."""
    shared = {
        "periods": study.periods,
        "step_hours": study.step_hours,
        "notes": [*study.notes, *result.summary.get("notes", ()), *_burning(study, result)],
    }
    result = replace(result, summary={**result.summary, **shared})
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
