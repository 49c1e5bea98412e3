"""Small cases for the tests: a few by hand, and seeded random studies."""

import numpy as np
import pandas as pd
from pypower.api import case9, ppoption

TIGHT = ppoption(
    VERBOSE=0,
    OUT_ALL=0,
    PDIPM_GRADTOL=1e-9,
    PDIPM_COMPTOL=1e-9,
    PDIPM_COSTTOL=1e-10,
    PDIPM_FEASTOL=1e-9,
    OPF_VIOLATION=1e-9,
)


def bus(number, kind=1, pd_mw=0.0, qd_mvar=0.0, vmin=0.9, vmax=1.1):
    return [number, kind, pd_mw, qd_mvar, 0, 0, 1, 1, 0, 230, 1, vmax, vmin]


def gen(at, pmax, pmin=0.0, qmin=-300.0, qmax=300.0):
    return [at, 0, 0, qmax, qmin, 1, 100, 1, pmax, pmin] + [0] * 11


def branch(start, end, x=0.1, r=0.0, rate=0.0):
    return [start, end, r, x, 0, rate, 0, 0, 0, 0, 1, -360, 360]


def polynomial(*coefficients):
    return [2, 0, 0, len(coefficients), *coefficients]


def piecewise(*points):
    return [1, 0, 0, len(points), *np.ravel(points)]


def case(buses, gens, branches, costs, **more):
    width = max(map(len, costs))
    return {
        "version": "2",
        "baseMVA": 100.0,
        "bus": np.array(buses, float),
        "gen": np.array(gens, float),
        "branch": np.array(branches, float),
        "gencost": np.array([row + [0] * (width - len(row)) for row in costs], float),
        **more,
    }


def two_buses(load_mw=100.0, rate=0.0, costs=None):
    """A lossless line from a unit at 10 per MWh to the load, which has its own unit at 30."""
    return case(
        [bus(1, 3), bus(2, 2, load_mw)],
        [gen(1, 200), gen(2, 200)],
        [branch(1, 2, rate=rate)],
        costs or [polynomial(10, 0), polynomial(30, 0)],
    )


def nine_buses():
    mpc = case9()
    return {k: v.astype(float) if isinstance(v, np.ndarray) else v for k, v in mpc.items()}


def random_study(seed):
    """Keywords for `clear`: bids that compete or go unserved, flat profiles, ramps that bind."""
    rng = np.random.default_rng(seed)
    mpc, hours = nine_buses(), int(rng.integers(2, 7))
    mpc["branch"][:, 5] = rng.uniform(110, 250, 9)
    scale = np.full(hours, 0.9) if rng.random() < 0.25 else rng.uniform(0.6, 1.1, hours)
    study = {"study": mpc, "profile": pd.DataFrame({"scale": scale})}
    count = int(rng.integers(0, 4))
    if count:
        study["shifting_bids"] = pd.DataFrame(
            {
                "bus": rng.choice([5, 7, 9], count),
                "price": rng.choice([15.0, 22.0, 25.0, 60.0], count),
                "slope": rng.uniform(0.01, 0.3, count),
                "lpf": rng.uniform(0, 0.2, count),
                "max_mw": rng.choice([np.nan, 12.0], count),
            }
        )
    if rng.random() < 0.4:
        bid = {"bus": [7], "price": [rng.uniform(20, 30)], "slope": [0.2], "ratio": [0.2]}
        study["demand_bids"] = pd.DataFrame(bid)
    if rng.random() < 0.6:
        ramps = {f"ramp_{side}_mw_per_h": rng.uniform(4, 25, 2) for side in ("up", "down")}
        study["units"] = pd.DataFrame({"gen": [2, 3], "initial_mw": [110, np.nan], **ramps})
    return study | {
        "reactive_cost": float(rng.choice([0, 0.1])),
        "circle": bool(rng.random() < 0.5),
        "step_hours": float(rng.choice([0.5, 1])),
    }
