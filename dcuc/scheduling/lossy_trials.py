"""Schedules tried in the DC market with losses, where missing power can be had at a steep price."""

from dataclasses import replace

import numpy as np

from cases.arrays import Bools
from cases.study import Study
from dcuc.market.clearing import solve_market
from dcuc.market.model import DcMarket
from dcuc.scheduling.trial import Trial
from dcuc.solving import NoOptimum

_STEEP = 1e3


def try_with_losses(study: Study, hours: range, on: Bools | None) -> Trial | None:
    """Of the whole horizon. There is no trial without a schedule."""
    if on is None:
        return None
    voll = study.settings.voll or _STEEP * study.generators.typical_price
    market = DcMarket(replace(study, inputs=study.inputs.with_settings(voll=voll)).on_schedule(on))
    try:
        cleared = solve_market(market)
    except NoOptimum:
        return None
    outcome, x = cleared.outcome, cleared.point.x
    buses, flow_mw = outcome.columns["buses"], market.network.flows.at(x)
    flow_mw = flow_mw[:, : len(study.network.branches)]
    overloads = outcome.overload_mva()
    return Trial(
        on=on * 1.0,
        objective=outcome.totals()["objective"] - outcome.parts["switching_cost"],
        price=buses["lmp_p"] + 0j,
        injected=market.network.injection.at(x) + market.grid.shunt_mw + 0j,
        worth=np.zeros(on.shape),
        network_cost=(study.settings.overload_price or 0) * overloads,
        flow_mw=flow_mw,
        used_mva=0 * flow_mw,
        is_balanced=bool(study.settings.voll or not buses["shed_mw"].any()),
    )
