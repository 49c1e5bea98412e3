"""Nodal balances, line limits, and the voltages that the power flow recorded."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.checks.condition import Condition
from analysis.checks.feeder.scheme import Scheme, money, worst_kw
from cases.study.feeder.network import PHASES

TOLERANCE_PU = 5e-4


def network(scheme: Scheme) -> Iterator[Condition]:
    network = scheme.feeder.network
    phase = np.array([*PHASES])[network.phase]
    listed = scheme.grids("flows", {"line": network.line[3:] + 1, "phase": phase[3:]})[0]
    flow = np.vstack([scheme.draw_kw, network.direction[3:, None] * listed])
    leaving = scheme.feeder.drawn @ scheme.kw
    np.add.at(leaving, network.parent[3:], flow[3:])
    nodes = [f"{bus}, phase {PHASES[x]}" for bus, x in network.feeding]
    yield worst_kw("nodal balance", np.abs(flow - leaving), "bus", nodes)
    over = np.abs(flow) - network.limit_kw[:, None]
    yield worst_kw("line limits", over, "the line to bus", nodes)


def voltages(scheme: Scheme, band: list[float], figures: dict[str, Any]) -> Iterator[Condition]:
    """The script is not stored, so this rests on `power_flow`, which must be of this schedule."""
    phases = scheme.phases
    kw, low, high = scheme.grids("power_flow", {"phase": phases}, ["kw", "vmin_pu", "vmax_pu"])
    off = np.abs(kw - scheme.draw_kw[scheme.feeder.energized])
    yield worst_kw("the power flow's schedule", off, "phase", phases)
    beyond = worst_kw("voltage limits", np.maximum(band[0] - low, high - band[1]), "phase", phases)
    yield replace(beyond, tolerance=TOLERANCE_PU)

    listed = scheme.tables["voltages"]
    t, v_pu = listed["interval"].to_numpy(int) - 1, listed["v_pu"].to_numpy(float)
    t = np.where((t >= 0) & (t < scheme.intervals), t, -1)
    outside = np.maximum(low.min(axis=0)[t] - v_pu, v_pu - high.max(axis=0)[t])
    outside = np.where((t >= 0) & listed["limit_pu"].isin(band), outside, np.inf)
    yield Condition("the voltages that bind", float(outside.max(initial=0)), TOLERANCE_PU)
    claimed, objective = figures["voltage_limits"], figures["objective"]
    off = objective - claimed["objective_without"] - claimed["cost"]
    yield money("the cost of the voltage limits", off, objective)
