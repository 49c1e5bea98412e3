"""Verify a feeder result from its tables. None of the model's code takes part."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from analysis.checks.condition import Condition
from cases.arrays import Floats
from cases.errors import InputError
from cases.results.result import Result
from cases.study.feeder.network import PHASES
from cases.study.feeder.reading import read_feeder
from cases.study.feeder.study import FeederStudy, Tariff

TOLERANCE_KW = 1e-5
MONEY_TOLERANCE = 1e-6  # of the objective, or of 1 if that is more
_GIVEN_UP = {
    "reduced": "reducible",
    "removed": "removable",
    "transferred": "transferable",
    "unused_renewable": "renewable",
}


def conditions(result: Result) -> list[Condition]:
    try:
        return study_conditions(read_feeder(result.inputs).study, result)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"the result is damaged: {error}") from None


def study_conditions(study: FeederStudy, result: Result) -> list[Condition]:
    """The worst case of each condition over the schemes."""
    schemes, worst = result.summary["schemes"], dict[str, Condition]()
    neutral = result.inputs.typed.revenue_neutral
    for index, given in enumerate(study.tariffs):
        figures = schemes[given.name]
        tariff = given.shifted(figures["base_shift"] if neutral and index else 0.0)
        scheme = _Scheme(study, result, tariff)
        claims = [figures, result.summary] if given is study.tariffs[-1] else [figures]
        found = [*scheme.devices(), *scheme.transfers(), *scheme.network(), *scheme.bill(claims)]
        if neutral:
            first = schemes[study.tariffs[0].name]["objective"]
            found.append(_money("revenue neutrality", figures["objective"] - first, first))
        for one in found:
            old = worst.get(one.condition)
            if old is None or one.residual / one.tolerance > old.residual / old.tolerance:
                where = f"scheme {given.name}, {one.where}".removesuffix(", ")
                worst[one.condition] = replace(one, where=where)
    return list(worst.values())


def _worst(condition: str, off_kw: Floats, item: str, labels: Sequence[Any]) -> Condition:
    """The largest of (item, interval) residuals. One below zero holds; NaN never does."""
    off_kw = np.where(np.isnan(off_kw), np.inf, off_kw)
    k, t = np.unravel_index(np.argmax(off_kw), off_kw.shape)
    where = f"interval {t + 1}, {item} {labels[int(k)]}"
    return Condition(condition, max(float(off_kw[k, t]), 0.0), TOLERANCE_KW, where)


def _money(condition: str, off: Any, total: float, where: str = "") -> Condition:
    residual = float(np.nan_to_num(np.abs(off), nan=np.inf, posinf=np.inf).max())
    return Condition(condition, residual, MONEY_TOLERANCE * max(abs(total), 1), where)


class _Scheme:
    def __init__(self, study: FeederStudy, result: Result, tariff: Tariff) -> None:
        self.study, self.feeder, self.tariff = study, study.feeder, tariff
        self.tables = {
            name: result.tables[name][result.tables[name]["scheme"] == tariff.name]
            for name in ("substation", "schedule", "transfers", "flows", "bill")
        }
        self.intervals = study.baseline_kw.shape[1]
        self.names = self.feeder.column("name").tolist()
        self.kind = self.feeder.column("kind")[:, None]
        self.phases = [x for x, live in zip(PHASES, self.feeder.energized) if live]
        columns = ["kw", "baseline_kw", "shed_kw", "moved_out_kw", "moved_in_kw"]
        grids = self._grids("schedule", {"device": self.names}, columns)
        self.kw, self.baseline_kw, self.shed_kw, self.out_kw, self.in_kw = grids
        self.draw_kw = np.zeros((3, self.intervals))
        self.draw_kw[self.feeder.energized] = self._grids("substation", {"phase": self.phases})[0]

    def _grids(self, name: str, keys: dict[str, Any], columns: Sequence[str] = ("kw",)) -> Floats:
        """(column, item, interval), and NaN throughout unless each has exactly one row."""
        table, items = self.tables[name], pd.MultiIndex.from_arrays(list(keys.values()))
        item = items.get_indexer(pd.MultiIndex.from_frame(table[list(keys)]))
        interval = pd.Index(np.arange(self.intervals) + 1).get_indexer(table["interval"])
        grids = np.full((len(columns), len(items), self.intervals), np.nan)
        if len(table) == grids[0].size and min(item.min(), interval.min()) >= 0:
            grids[:, item, interval] = table[list(columns)].to_numpy(float).T
        return grids

    def devices(self) -> Iterator[Condition]:
        asked, moves = self.study.baseline_kw, self.kind == "transferable"
        off = np.abs(self.kw - (asked - self.shed_kw - self.out_kw + self.in_kw))
        yield _worst("device power", off + np.abs(self.baseline_kw - asked), "device", self.names)
        most = self.study.flexible_kw
        over = [-self.shed_kw, self.shed_kw - most * ~moves, self.out_kw - most * moves]
        yield _worst("device flexibility", np.max(over, axis=0), "device", self.names)

    def transfers(self) -> Iterator[Condition]:
        table, count = self.tables["transfers"], self.intervals
        device = pd.Index(self.names).get_indexer(table["device"])
        source, target = (table[f"{end}_interval"].to_numpy(int) - 1 for end in ("from", "to"))
        kw, (advance, defer) = table["kw"].to_numpy(float), self.study.window[device].T
        allowed = (device >= 0) & (kw >= 0) & (source != target)
        allowed &= (np.minimum(source, target) >= 0) & (np.maximum(source, target) < count)
        allowed &= (-advance <= target - source) & (target - source <= defer)
        source, target = source.clip(0, count - 1), target.clip(0, count - 1)
        stray, left, arrived = np.zeros((3, *self.kw.shape))
        np.add.at(stray, (device, source), np.abs(kw) * ~allowed)
        np.add.at(left, (device, source), kw)
        np.add.at(arrived, (device, target), kw / self.study.efficiency[device])
        yield _worst("transfer windows", stray, "device", self.names)
        off = np.abs(left - self.out_kw) + np.abs(arrived - self.in_kw)
        yield _worst("energy balance of transfers", off, "device", self.names)

    def network(self) -> Iterator[Condition]:
        network = self.feeder.network
        phase = np.array([*PHASES])[network.phase]
        listed = self._grids("flows", {"line": network.line[3:] + 1, "phase": phase[3:]})[0]
        flow = np.vstack([self.draw_kw, network.direction[3:, None] * listed])
        leaving = self.feeder.drawn @ self.kw
        np.add.at(leaving, network.parent[3:], flow[3:])
        nodes = [f"{bus}, phase {PHASES[x]}" for bus, x in network.feeding]
        yield _worst("nodal balance", np.abs(flow - leaving), "bus", nodes)
        over = np.abs(flow) - network.limit_kw[:, None]
        yield _worst("line limits", over, "the line to bus", nodes)

    def bill(self, claims: list[dict[str, Any]]) -> Iterator[Condition]:
        charges = self._charges()
        total = float(sum(cost.sum() for cost in charges.values()))
        listed = self.tables["bill"].groupby(["charge", "phase", "period"])["cost"].sum()
        periods = range(1, len(self.tariff.base) + 1)
        index = pd.MultiIndex.from_product([list(charges), self.phases, periods])
        due = pd.Series(np.ravel(list(charges.values())), index.set_names(listed.index.names))
        off = (listed - due).abs().fillna(np.inf)
        yield _money("the bill", off.max(), total, "{}, phase {}, period {}".format(*off.idxmax()))
        yield _money("the objective", [claim["objective"] - total for claim in claims], total)
        parts = [c["parts"][name] - cost.sum() for c in claims for name, cost in charges.items()]
        yield _money("the objective's parts", parts, total)

        swing = dict(zip(PHASES, np.ptp(self.draw_kw, axis=1)))
        renewable = self.kind == "renewable"
        unused = (self.shed_kw * renewable).sum() / ((self.baseline_kw * renewable).sum() or 1)
        gaps = [claim["swing_kw"][x] - swing[x] for claim in claims for x in self.phases]
        gaps += [claim["unused_renewable_share"] - unused for claim in claims]
        residual = float(np.nan_to_num(np.abs(gaps), nan=np.inf).max())
        yield Condition("swings and unused renewable share", residual, TOLERANCE_KW)

    def _charges(self) -> dict[str, Floats]:
        """Each charge by (energized phase, period), from the schedule and the tariff."""
        metering, tariff = self.study.metering, self.tariff
        shares = self.feeder.column("shares").T
        shape = 3, -1, metering.period_intervals
        draw = ((shares * self.feeder.column("sign")) @ self.kw).reshape(shape)
        hours = metering.period_hours
        charges = {"base": tariff.base.T * draw.mean(axis=2) * hours}
        upper, lower = (threshold.T[:, :, None] for threshold in tariff.threshold_kw)
        measure = np.mean if metering.reserve_basis == "energy" else np.max
        for s, (side, excess) in enumerate({"up": draw - upper, "down": lower - draw}.items()):
            usage = measure(excess.clip(min=0), axis=2)
            first = np.where(np.isnan(tariff.previous_kw[s]), usage[:, 0], tariff.previous_kw[s])
            change = np.abs(usage - np.column_stack([first, usage[:, :-1]]))
            charges[side] = tariff.reserve[s].T * usage * hours
            charges[f"{side}_variation"] = tariff.variation[s].T * change * hours
        rate = self.feeder.column("cost")[:, None] * (self.shed_kw + self.out_kw)
        for name, kind in _GIVEN_UP.items():
            charges[name] = (shares @ (rate * (self.kind == kind))).reshape(shape).mean(2) * hours
        return {name: cost[self.feeder.energized] for name, cost in charges.items()}
