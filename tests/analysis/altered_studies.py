"""Small studies that between them have every table, column and figure of every command."""

import numpy as np
import pandas as pd

import analysis
from tests.analysis.test_feeder_voltages import BAND, SCRIPT
from tests.networks import branch, bus, case, gen, polynomial


def frame(**columns):
    return pd.DataFrame(columns)


def triangle(**more):
    """The line from the cheap unit is congested in the second hour. Unit 3 is out of service."""
    mpc = case(
        [bus(1, 3), bus(2, 2, 30, 5), bus(3, 1, 100, 20)],
        [gen(1, 200), gen(2, 150, 5), gen(3, 50)],
        [branch(1, 2, r=0.01), branch(1, 3, r=0.01, rate=60), branch(2, 3, r=0.01)],
        [polynomial(0.02, 10, 0), polynomial(0.05, 25, 5), polynomial(0, 90, 0)],
    )
    mpc["gen"][2, 7] = 0
    return {"study": mpc, "profile": frame(scale=[0.5, 1.0])} | more


def everything(**more):
    given = triangle(
        shifting_bids=frame(bus=[3], price=60, slope=0.2, lpf=0.05),
        units=frame(gen=[1, 2], ramp_up_mw_per_h=[100, 40], spin_price=[1, 2]),
        storage=frame(bus=[3], power_mw=5, energy_mwh=8, charge_efficiency=0.9, max_mvar=2),
        constraints=frame(name=["cap"], element="gen", id=1, max=150, per="horizon"),
        reserves=frame(spinning_mw=[40]),
        reserve_market=True,
        voll=500,
        overload_price=300,
    )
    given["study"]["dcline"] = np.array(
        [[1, 3, 1, 0, 0, 0, 0, 1, 1, 0, 5, -3, 3, -3, 3, 0.1, 0.02]]
    )
    given["study"]["bus"][2, 5] = 10
    return given | more


def secured(**more):
    """Without line 1-3, the cheap unit's output all takes line 1-2."""
    given = triangle(contingencies=frame(contingency=["a"], branch=[2]), **more)
    given["study"]["branch"][0, 7] = 45
    return given


def feeder(folder):
    (folder / "case.dss").write_text(SCRIPT)
    return analysis.feeder, {
        "network": folder / "case.dss",
        "devices": frame(name=["near", "far"], kind="transferable", defer_h=3),
        "tariff": frame(period=[1, 2], base=[0.3, 0.1], up=0.01, lower_kw=0, upper_kw=500),
        "voltage_limits": BAND,
    }


def game(_):
    return analysis.equilibrium, triangle(
        discos=frame(disco=["A"], bus=3, retail_price=60),
        dg=frame(disco=["A"], bus=3, max_mw=10, a=0.2, b=20),
        interruptible=frame(disco=["A"], bus=3, max_mw=5, a=0.5, b=40, theta=0.8),
    )


BIDS = frame(bus=[3], price=45, slope=0.5, ratio=0.2)
COMMITS = {"shift_penalty": [5, 20], "nonnegative": True, "price_ranges": True, "ac_check": True}
STUDIES = {
    "AC": lambda _: (
        analysis.clear,
        everything(circle=True, reactive_cost=0.1, switch_shunts=True, bound="soc"),
    ),
    "DC": lambda _: (analysis.explain, everything(commit=True, price_ranges=True)),
    "ratios": lambda _: (analysis.explain, triangle(demand_bids=BIDS, ratio=[0.3])),
    "compare": lambda _: (analysis.compare, triangle(demand_bids=BIDS, losses=True)),
    "commit": lambda _: (analysis.commit, triangle(reserves=frame(spinning_mw=[40]))),
    "nonnegative": lambda _: (analysis.commit, {"study": "wind4-commit", **COMMITS}),
    "sweep": lambda _: (
        analysis.sweep,
        triangle(model="dc", lpf=[0.1], bus=3, price=60, slope=0.2),
    ),
    "secure AC": lambda _: (analysis.clear, secured(overload_price=9)),
    "secure DC": lambda _: (analysis.explain, secured()),
    "equilibrium": game,
    "feeder": feeder,
}
