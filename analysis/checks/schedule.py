"""A market on a schedule: the units follow it, and its starts, stops and profits are paid.

Of a schedule that `--commit` chose, the units' rules are tested too. That no cheaper one exists
rests on the solver's bound, which cannot be recomputed.
"""

from collections.abc import Iterator

import numpy as np

from analysis.checks.bounds import gap_conditions
from analysis.checks.condition import Condition, not_verified, same_figures, same_table, worst
from analysis.checks.summary import OF_THE_RUN
from analysis.checks.tables import Tables
from analysis.clearing.settlement import profit_table
from cases.arrays import Bools, Floats
from cases.results.result import Result
from cases.study import Study, build_study


def conditions(table: Tables, result: Result) -> Iterator[Condition]:
    study, summary = table.study, result.summary
    assert study.commitment is not None
    generators, on, was_on = study.generators, study.on, study.commitment.was_on
    where = "gen", np.r_[generators.rows, np.tile(generators.dc_lines.rows, 2)] + 1
    wrong = table("generators", "on") != on
    if study.given_on is not None:
        wrong |= study.given_on == ~on
    yield worst("units follow the schedule", wrong + 0.0, 0, *where)
    paid = (on & ~was_on) * generators.startup_cost + (was_on & ~on) * generators.shutdown_cost
    missed = np.abs(table("generators", "switching_cost") - paid) / (1 + np.abs(paid))
    yield worst("starts and stops are paid", missed, 1e-9, *where)
    expected = profit_table(study, result.tables, study.commitment)
    name = "profits follow from the prices"
    yield same_table(name, result.tables["profits"], expected, "profits.csv")
    yield same_figures("make-whole payments", summary, {"make_whole": expected["make_whole"].sum()})
    if not study.settings.commit:
        return
    whole = build_study(result.inputs)
    units, free = whole.units, whole.generators.is_committed
    given = np.zeros(on.shape, bool) if whole.given_on is None else ~np.isnan(whole.given_on)
    stopped = ~on & ~given & (units.must_run | ~free)
    dropped = ~on[0] & was_on[0] & ~given[0] & units.start_at_minimum(whole.generators)
    stopped[0] |= dropped & (units.initial_mw > whole.generators.p_min_mw[0] + 1e-6)
    yield worst("units that must run do", stopped + 0.0, 0, *where)
    short_h = np.where(free & ~given, too_brief(whole, was_on, on), 0)
    yield worst("minimum up and down times", short_h, 1e-6, *where)
    yield from gap_conditions(summary, result.objective, study.settings.gap)
    yield not_verified(OF_THE_RUN, "summary.commitment.*")


def too_brief(study: Study, was_on: Bools, on: Bools) -> Floats:
    """(period, generator): the hours by which each switch comes too early."""
    units = study.units
    short, held = np.zeros(on.shape), np.nan_to_num(np.abs(units.initial_h), nan=np.inf)
    for t, (was, now) in enumerate(zip(was_on, on)):
        needed = np.nan_to_num(np.where(was, units.min_up_h, units.min_down_h))
        short[t] = np.where(was != now, needed - held, 0)
        held = np.where(was != now, 0, held) + study.step_hours
    return short
