"""A committed schedule is right if it keeps every rule, and its prices are the pricing LP's duals.

Nothing here uses the commitment model: the rules are tested on the tables, as the paper states
them. That no cheaper commitment exists rests on the solver's bound, which cannot be recomputed.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from analysis.checks import commit_figures, security, storage
from analysis.checks.bounds import gap_conditions
from analysis.checks.commit_prices import price_conditions
from analysis.checks.commit_tables import Stored
from analysis.checks.condition import Condition, NotVerified, worst
from analysis.checks.schedule import too_brief
from cases.errors import InputError
from cases.results.result import Result
from cases.study import build_study
from cases.study.commitment import commitment_terms

_MW = 1e-4


def conditions(result: Result) -> Iterator[Condition]:
    stored, is_right = Stored(*commitment_terms(build_study(result.inputs)), result), True
    for found in _schedule_and_prices(stored):
        is_right &= found.passed
        yield found
    if is_right:
        yield from commit_figures.conditions(stored)


def proof(result: Result) -> Iterator[Condition]:
    """What `commit` tests before it calls a result solved."""
    found = _schedule_and_prices(Stored(*commitment_terms(build_study(result.inputs)), result))
    return (each for each in found if not isinstance(each, NotVerified))


def _schedule_and_prices(stored: Stored) -> Iterator[Condition]:
    result = stored.result
    rules = [*_units(stored), *_reserves(stored), *_loads(stored), *_network(stored)]
    rules += stored.elements.kept(_MW)
    rules += security.conditions(stored.study, result)
    yield from rules
    yield from _money(stored)
    if all(rule.passed for rule in rules):
        yield from price_conditions(stored)
        # Where reserve holds the dispatch off the pricing LP's optimum, a store may well regret it.
        level, is_held = (
            np.abs(stored.slopes).max(initial=1.0),
            result.summary["reserve_redispatch_cost"],
        )
        yield from storage.conditions(
            stored.study, result.tables, None if is_held else 1e-5 * level
        )


def _units(stored: Stored) -> Iterator[Condition]:
    study, terms, on, p = stored.study, stored.terms, stored.on, stored.p_mw
    generators, units, step = study.generators, study.units, study.step_hours
    status = stored("generators", "on")
    broken = (status != on) | ~on & (units.must_run | ~terms.is_committed)
    yield stored.by_unit("units are on or off, and on if they must be", broken + 0.0, 0)
    low, high = stored.limits_mw
    yield stored.by_unit("output is within its limits", np.maximum(low - p, p - high), _MW)

    short = too_brief(study, stored.was_on, on)
    yield stored.by_unit("minimum up and down times", short, 1e-6)

    rise = np.diff(p, axis=0, prepend=units.initial_mw[None])
    steep = np.fmax(rise - step * units.ramp_up_mw_per_h, -rise - step * units.ramp_down_mw_per_h)
    steep = np.where(on & stored.was_on, np.nan_to_num(steep), 0)
    dropped = terms.starts_at_minimum & stored.was_on[0] & ~on[0]
    steep[0] += dropped * np.nan_to_num(units.initial_mw - generators.p_min_mw[0])
    yield stored.by_unit("ramps", steep, _MW)

    lines, lost = generators.dc_lines, np.zeros(p.shape)
    sent = (1 - lines.loss_share) * p[:, lines.from_terminal]
    lost[:, lines.from_terminal] = np.abs(p[:, lines.to_terminal] + sent + lines.loss_mw)
    if len(lines.rows):
        yield stored.by_unit("DC lines deliver what they take, less losses", lost, _MW)


def _reserves(stored: Stored) -> Iterator[Condition]:
    terms, on = stored.terms, stored.on
    spinning = (on * np.minimum(terms.spin_mw, terms.high_mw - stored.p_mw)).sum(axis=1)
    operating = spinning + ~on @ terms.quick_start_mw
    kinds = np.array(["spinning", "operating"])
    held = np.column_stack([spinning, operating])
    needed = np.column_stack([terms.spinning_mw, terms.operating_mw])
    yield worst("reserves are met", needed - held, _MW, "reserve", kinds)
    told = np.hstack([stored.column("reserves", f"{kind}_mw", (len(on), 1)) for kind in kinds])
    yield worst("reserves are as reported", np.abs(told - held), _MW, "reserve", kinds)


def _loads(stored: Stored) -> Iterator[Condition]:
    study, loads, shift = stored.study, stored.terms.shiftable, stored.shift_mw
    numbers, allowed = study.network.buses.numbers, bool(study.settings.shift_penalty)
    beyond = np.maximum(shift - allowed * loads.up_mw, -shift - allowed * loads.down_mw)
    yield worst("shifts are within their limits", beyond, _MW, "bus", numbers[loads.bus])
    yield Condition("each load keeps its energy", np.abs(shift.sum(axis=0)).max(initial=0), _MW)
    load = stored("buses", "load_mw") - study.fixed_mw - study.at_buses(loads.bus, shift)
    yield worst("loads are the study's, plus the shifts", np.abs(load), _MW, "bus", numbers)


def _network(stored: Stored) -> Iterator[Condition]:
    study, grid = stored.study, stored.grid
    buses, branches = study.network.buses, study.network.branches
    angle, flow = np.radians(stored("buses", "va_deg")), stored("branches", "p_from_mw")
    apart, where = angle @ grid.across.T, ("branch", branches.rows + 1)
    implied = grid.mw_per_rad * (apart - branches.shift_rad)
    yield worst("flows follow the angles", np.abs(flow - implied), _MW, *where)
    moved = buses.is_reference * np.abs(angle - buses.va_rad)
    yield worst("reference buses keep their angles", moved, 1e-6, "bus", buses.numbers)
    net = study.at_buses(study.generators.bus, stored.p_mw) - stored.demand_mw
    net += stored.elements.supplied.real
    unbalanced = np.abs(net - flow @ sparse.csr_array(grid.across))
    yield worst("power balance", unbalanced, _MW, "bus", buses.numbers)
    over = np.maximum(flow - grid.high_mw, grid.low_mw - flow)
    yield worst("line and angle limits", over, _MW, *where)


def _money(stored: Stored) -> Iterator[Condition]:
    study, summary, on = stored.study, stored.result.summary, stored.on
    generators, step, lmp = study.generators, study.step_hours, stored("buses", "lmp_p")
    running = on * stored.cost(stored.p_mw)
    switching = (on & ~stored.was_on) * generators.startup_cost
    switching = switching + (~on & stored.was_on) * generators.shutdown_cost
    cost = (step * running + switching).sum(axis=0)
    moved = step * np.maximum(stored.shift_mw, 0).sum()
    penalty = (0.0, *study.settings.shift_penalty)[-1]
    if "unfinished_model" in summary:
        penalty = summary["shift_penalty"] or 0.0
    operating_cost = cost.sum() + sum(stored.elements.costs.values())
    objective = operating_cost + penalty * moved
    scale = max(np.abs(cost).sum(), 1.0)
    listed = step * stored("generators", "cost_p") + stored("generators", "switching_cost")
    miscosted = np.abs(listed - step * running - switching) / scale
    yield stored.by_unit("costs follow the offers", miscosted, 1e-7)

    def off(*pairs: tuple[object, object]) -> float:
        try:
            misses = [np.abs(np.asarray(told, float) - true).max(initial=0) for told, true in pairs]
        except (TypeError, ValueError):
            raise InputError("the result is damaged: a total is not a number") from None
        return float(np.nan_to_num(np.max(misses), nan=np.inf))

    models = stored.result.tables["models"]
    fullest = models[models["model"] == summary["model"]].tail(1)
    totals = [summary["objective"], sum(summary["parts"].values()), *fullest["objective"]]
    yield Condition("the objective is the sum of the costs", off((totals, objective)) / scale, 1e-7)
    told = off((summary["shifted_mwh"], moved), (summary["min_lmp"], lmp.min()))
    yield Condition("energy moved and the lowest price are as reported", told, _MW)
    yield from gap_conditions(summary, objective, study.settings.gap)

    count = len(generators.rows)
    revenue = step * (stored.p_mw * lmp[:, generators.bus]).sum(axis=0)
    profits = {
        "hours_on": step * on.sum(axis=0),
        "energy_mwh": step * stored.p_mw.sum(axis=0),
        "revenue": revenue,
        "cost": cost,
        "profit": revenue - cost,
        "make_whole": np.maximum(cost - revenue, 0),
    }
    row = {
        "operating_cost": operating_cost,
        "penalty_cost": penalty * moved,
        "shifted_mwh": moved,
        "wind_mwh": step * stored.p_mw[:, generators.has_availability].sum(),
        "consumer_payment": step * (lmp * stored("buses", "load_mw")).sum(),
    }
    miss = off(
        *((stored.column("profits", n, (count,)), true[:count]) for n, true in profits.items()),
        *((fullest[name], true) for name, true in row.items()),
    )
    yield Condition("profits and payments follow from the prices", miss / scale, 1e-7)
