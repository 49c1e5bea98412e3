"""`equilibrium`: the distribution companies' DG schedules from which none gains by deviating."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.clearing.binding_limits import hour_ranges
from analysis.discos import tables as disco_tables
from analysis.discos.curves import profit_curves
from analysis.running import Out, documented, run
from cases.clock import command_start
from cases.errors import InputError, listing
from cases.results.result import Progress, Result, no_progress
from cases.results.tables import hourly
from cases.study import build_study
from cases.study.discos import read_discos
from cases.study.inputs import Inputs, gather
from dcuc.equilibrium import Equilibrium, Game, find_equilibrium
from dcuc.market.clearing import clear_market
from dcuc.network import DcNetwork
from dcuc.solving import NoOptimum

# The report's curves are drawn even when the search has used up its time.
_CURVES_S, _REPORT_S = 2.0, 3.0


@documented
def equilibrium(
    study: Any,
    *,
    out: Out = None,
    report: bool = True,
    progress: Progress | None = None,
    **tables_and_settings: Any,
) -> Result:
    """Find the Discos' equilibrium in the DC market, and each one's regret at it.

    `study` is as for `clear`. The status is `optimal` only if no Disco can gain by any change of
    its own DG.
    """

    def solve() -> Result:
        started = command_start()
        if tables_and_settings.get("losses") or tables_and_settings.get("model") == "ac":
            raise InputError("equilibrium clears the lossless DC market only")
        inputs = gather(study, **tables_and_settings).with_settings(model=None)
        inputs = inputs.used_by("equilibrium").with_settings(model="dc")
        method = inputs.typed.equilibrium_method
        limit, spent = inputs.typed.equilibrium_time_limit, time.perf_counter() - started
        closing = _CURVES_S + _REPORT_S * (out is not None and report)
        deadline = time.monotonic() + max(limit - spent - closing, limit / 2)
        return _solved(read_game(inputs), method, deadline, progress or no_progress)

    return run("equilibrium", solve, out, report)


def read_game(inputs: Inputs) -> Game:
    study, discos = read_discos(build_study(inputs))
    if len(study.storage):
        raise InputError(
            f"{study.case.source}: equilibrium takes no controllable store over several periods. "
            "Fix its output with controllable=False"
        )
    return Game(study, discos, DcNetwork(study))


def _solved(game: Game, method: str, deadline: float, progress: Progress) -> Result:
    study = game.study
    shared = {"periods": study.periods, "step_hours": study.step_hours, "method": method}
    try:
        found = find_equilibrium(game, method, deadline, progress)
    except NoOptimum as reason:
        return _without_solution(game, str(reason), shared)

    tables = disco_tables.result_tables(game, found)
    curves = profit_curves(game, found.outcome, max(deadline, time.monotonic() + _CURVES_S))
    tables["profit_curves"] = disco_tables.curve_table(game, found.outcome, curves)
    cases = list(_comparisons(game, found, method, deadline, progress))
    tables |= disco_tables.comparison_tables(game, cases)
    totals = disco_tables.totals(game, found.outcome, found.market)
    taking = tables["comparison"].set_index("case").loc["price taking", "objective"]
    summary = {
        **found.market.summary,
        **shared,
        **totals,
        "status": _status(found),
        "max_regret": found.regret.max(),
        "regret_is_exact": bool(found.is_exact.all()),
        "cost_of_strategy": totals["objective"] - taking,
        "steps": found.steps,
        "starts": found.starts,
        "schedules_judged": found.schedules,
        "notes": [*study.notes, *found.market.summary["notes"], *_notes(game, found, cases)],
    }
    return Result(summary, tables, study.inputs)


def _without_solution(game: Game, reason: str, shared: dict[str, Any]) -> Result:
    result, _ = clear_market(game.market(None))
    if result.solved:
        message = f"The market clears for price takers, but not at the Discos' schedule. {reason}"
        result = Result({"status": "failed", "message": message}, {}, result.inputs)
    elif result.status == "infeasible":
        message = (
            f"No DG schedule or interruption lets the market clear. {result.summary['message']}"
        )
        result = replace(result, summary=result.summary | {"message": message})
    return replace(result, summary=result.summary | shared | {"notes": game.study.notes})


def _status(found: Equilibrium) -> str:
    return "optimal" if found.is_proven else "feasible"


def _comparisons(
    game: Game, found: Equilibrium, method: str, deadline: float, progress: Progress
) -> Iterator[disco_tables.Variant]:
    def described(name: str, each: Equilibrium, played: Game) -> disco_tables.Variant:
        return disco_tables.Variant(
            name, _status(each), played, each.outcome, each.market, each.regret
        )

    def cleared(name: str, played: Game, is_game: bool) -> disco_tables.Variant:
        """For DG that takes the price, or none at all."""
        dg_mw = played.price_taking()
        market, optimum = clear_market(played.market(dg_mw))
        if optimum is None:
            return disco_tables.Variant(name, market.status, played)
        regret = np.zeros(len(game.discos)) if is_game else None
        outcome = played.outcome(dg_mw, optimum)
        return disco_tables.Variant(name, "optimal", played, outcome, market, regret)

    yield described("DG and IL", found, game)
    variants = disco_tables.compared_games(game)
    for done, (name, played) in enumerate(variants.items()):
        progress("Comparing", done, len(variants))
        try:
            if name == "price taking" or not played.discos.dg.max_mw.any():
                yield cleared(name, played, is_game=name != "price taking")
            elif name == "DG alone" and not game.discos.interruptible.max_mw.any():
                yield described(name, found, game)
            elif time.monotonic() > deadline:
                yield disco_tables.Variant(name, "not run", played)
            else:
                yield described(name, find_equilibrium(played, method, deadline), played)
        except NoOptimum as reason:
            yield disco_tables.Variant(
                name, "infeasible" if reason.is_infeasible else "failed", played
            )


def _notes(game: Game, found: Equilibrium, cases: list[disco_tables.Variant]) -> Iterator[str]:
    names = np.array(game.discos.names)
    for ending, hours in found.endings.items():
        yield f"Not proven an equilibrium: in hour {hour_ranges(hours)}, {ending}."
    if any("best responses" in ending for ending in found.endings):
        yield (
            f"A pure equilibrium may not exist. In those hours the Discos responded for up to "
            f"{found.steps} rounds from {found.starts} starts, and regret was worked out at up to "
            f"{found.schedules} schedules. This is the one with the least: "
            f"{found.regret.max():,.4g} for {names[found.regret.argmax()]}."
        )
    if not found.is_exact.all() and not found.is_proven:
        yield (
            f"The regret of {listing(names[~found.is_exact])} is an upper bound, and may be far "
            "above the truth. regret_found in discos.csv is a lower bound."
        )
    if not hourly(game.study, found.market.tables, "buses", "unique_p").all():
        yield (
            "Profits are at the prices reported. A regret is measured against the prices that "
            "favour that Disco most, so it includes what another choice of prices would give it."
        )
    if unproven := [case.name for case in cases[1:] if case.status == "feasible"]:
        yield f"These comparisons are not proven equilibria: {', '.join(unproven)}."
    if skipped := [case.name for case in cases if case.status == "not run"]:
        yield f"The time limit left no time to compare with: {', '.join(skipped)}."
