"""Schedules tried in AC, with the units free to leave them at a steep cost."""

import numpy as np
import pandas as pd

from cases.arrays import Bools, Floats
from cases.results.result import no_progress
from cases.study import Study
from cases.study.commitment import Terms
from cases.study.schedule import Commitment
from dcuc.scheduling.trial import Trial
from opf.ac.diagnosis import diagnose
from opf.ac.model import AcMarket
from opf.ac.partly_on import PartlyOn
from opf.model import Point
from opf.solving.attempts import Attempt, Job
from opf.solving.by_hours import HorizonSolve, solve_by_hours
from opf.solving.fallback import Fallbacks
from opf.solving.infeasibility import least_violation
from opf.solving.monitoring import Monitored
from opf.solving.stack import Stack

# Leaving the schedule costs this many times what the unit costs to run for the hour.
_STEEP = 30.0
_LARGEST_MW = 2000.0  # a PMAX beyond this stands for no limit


class AcTrials:
    """Of single hours, each started from the last; or of the whole horizon."""

    def __init__(self, study: Study, terms: Terms, job: Job) -> None:
        self.study, self.terms, self.job = study, terms, job
        self._build(np.zeros(terms.held_on.shape, dtype=bool))
        self._solver = Fallbacks(Monitored(self.market.problem), job, least_violation)
        self._last: Point | None = None
        self._pull = np.zeros(1)
        self._whole: HorizonSolve | None = None
        self.infeasible: list[Attempt] = []
        generators = study.generators
        size_mw = terms.high_mw.mean(axis=1, keepdims=True) / 10 + terms.high_mw / 2
        running = np.abs(generators.costs.value(terms.low_mw)) + generators.typical_price * size_mw
        self._penalty = _STEEP * (running + np.abs(generators.startup_cost))

    def __call__(self, hours: range, on: Bools | None) -> Trial | None:
        """With no schedule, the units are as far on as suits the market."""
        during, study = np.array(hours), self.study
        if len(hours) == study.periods and on is not None and self.terms.starts_at_minimum.any():
            given = Commitment.of(on, study.generators, study.units)
            self._build(on & ~given.is_between & self.terms.starts_at_minimum)
        market, units = self.market, self.units
        pull = 0.0 if on is None else (self._penalty[during] * (1 - 2 * on))[:, units.units]
        units.pull[during] = pull / market.model.money
        if len(hours) < study.periods:
            attempt = self._solver.solve(during, self._start(during, on), far=True)
            point, self._last = attempt.point, attempt.point or self._last
            self._pull = units.pull[during] if point else self._pull
            self.infeasible = [attempt] if attempt.violation else []
        else:
            found = solve_by_hours(market.problem, self.job, no_progress, self._whole)
            point, self._whole, self.infeasible = found.point, found, found.infeasible
        units.pull[during] = 0
        return None if point is None else self._read(during, point)

    def diagnosis(self) -> tuple[str, pd.DataFrame]:
        """Of the last trial, which was infeasible."""
        message, table = diagnose(self.market.model, self.market.problem, self.infeasible)
        return f"whichever units run, there is {message}", table

    def _start(self, hours: np.ndarray, on: Bools | None) -> Point | None:
        """The last optimum, with each unit where the schedule has it, and pressed there."""
        if self._last is None:
            return self._last
        start, units = self._last.during(np.arange(1)), self.units
        share, pull = units.share.columns, units.pull[hours]
        for z, was, now in zip(
            (start.z_lower, start.z_upper), (self._pull, -self._pull), (pull, -pull)
        ):
            z[:, share] = np.maximum(z[:, share] - np.maximum(was, 0), 0) + np.maximum(now, 0)
        if on is not None:
            start.x[:, share] = on[:, units.units]
            ranges = units.p_range, units.q_range
            for output, (low, high) in zip((units.p, units.q), ranges):
                kept = np.clip(output.at(start.x), on * low[hours], on * high[hours])
                start.x[:, output.columns] = kept / output.scale
        return start

    def _build(self, is_held: Bools) -> None:
        self.market = AcMarket(self.study, lambda market: PartlyOn(market, self.terms, is_held))
        self.units = self.market.element(PartlyOn)

    def _read(self, hours: np.ndarray, found: Point) -> Trial:
        market, study, units = self.market, self.study, self.units
        point = market.problem.blank_point(market.problem.starts["smooth"].copy())
        point.put(hours, found)
        outcome = market.outcome(point)
        buses, gens, lines = (
            {name: values[hours] for name, values in outcome.columns[table].items()}
            for table in ("buses", "generators", "branches")
        )
        on, bus = units.on.at(point.x)[hours], study.generators.bus
        lmp_q, cost_q = buses["lmp_q"][:, bus], gens["cost_q"]
        if study.generators.q_costs is not None:
            cost_q = cost_q - (1 - on) * study.generators.q_costs.value(0 * cost_q)
        # An idle unit's range is worth what its best Q would earn.
        earned = (lmp_q * gens["q_mvar"] - cost_q) / np.maximum(on, 1e-3)
        worth = np.where(on > 1e-3, earned, (lmp_q * units.q_range[:, hours]).max(axis=0))
        overloads: Floats = outcome.overload_mva()[hours]
        ends = (np.hypot(lines[f"p_{end}_mw"], lines[f"q_{end}_mvar"]) for end in ("from", "to"))
        flow_mw = (lines["p_from_mw"] - lines["p_to_mw"]) / 2
        binds = (lines["shadow_price"] > 1e-3 * market.model.price) & (
            study.network.flow_limit != "P"
        )
        objective = Stack(market.problem.during(hours)).evaluate(found.x.ravel()).objective
        constant = sum(
            np.broadcast_to(c.constant, (study.periods, 1))[hours].sum()
            for c in market.model.costs.values()
        )
        return Trial(
            on=on,
            objective=study.step_hours * (market.model.money * objective + constant),
            price=buses["lmp_p"] + 1j * buses["lmp_q"],
            injected=market.grid.injected(point)[hours] - 1j * study.at_buses(bus, gens["q_mvar"]),
            worth=worth,
            network_cost=cost_q.sum(axis=1) + (study.settings.overload_price or 0) * overloads,
            flow_mw=flow_mw,
            used_mva=binds * (np.maximum(*ends) - np.abs(flow_mw)),
            size_mw=np.minimum(self.terms.high_mw.max(axis=0), _LARGEST_MW),
        )
