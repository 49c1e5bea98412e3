"""Small seeded markets with everything that the DC model takes."""

import numpy as np
import pandas as pd


def case_of(loads, units, lines):
    """`units` are (bus, pmin, pmax, gencost less start-up costs); `lines` (from, to, x, MW)."""
    bus = [[k + 1, 1, mw, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for k, mw in enumerate(loads)]
    bus[0][1] = 3
    gen = [[at, 0, 0, 300, -300, 1, 100, 1, high, low, *[0] * 11] for at, low, high, _ in units]
    branch = [[f, t, x / 10, x, 0, mw, 0, 0, 0, 0, 1, -360, 360] for f, t, x, mw in lines]
    gencost = [[cost[0], 0, 0, *cost[1:], *[0] * (10 - len(cost))] for *_, cost in units]
    return {
        "version": "2",
        "baseMVA": 100.0,
        "bus": np.array(bus, float),
        "gen": np.array(gen, float),
        "branch": np.array(branch, float).reshape(-1, 13),
        "gencost": np.array(gencost, float),
    }


def offer(a, b=0.0):
    """The marginal cost a + b·P."""
    return [2, 3, b / 2, a, 0]


def random_case(rng, round_numbers=False, curves=("flat", "sloped", "stepped")):
    """With `round_numbers`, offers tie and limits coincide, so that prices may not be unique."""

    def draw(low, high):
        return low + (high - low) * (rng.integers(3) / 2 if round_numbers else rng.random())

    count = int(rng.integers(3, 9))
    ends = [(k + 1, (k + 1) % count + 1) for k in range(count)]
    ends += [tuple(rng.choice(count, 2, replace=False) + 1) for _ in range(rng.integers(3))]
    lines = [(*pair, draw(0.05, 0.15), draw(20, 60)) for pair in ends]
    if rng.random() < 0.5:
        f, t, x, mw = lines[0]
        lines[:1] = [(f, t, 2 * x, mw / 2), (t, f, 2 * x, mw / 2)]
    units = []
    for at in [*range(1, count + 1), *rng.integers(1, count + 1, 2)]:
        a, size, curve = draw(10, 50), draw(80, 160), rng.choice(curves)
        cost = offer(a, draw(0.02, 0.2) * (curve == "sloped"))
        if curve == "stepped":
            cost = [1, 3, 0, 0, 40, 40 * a, 200, 200 * a + 160 * draw(2, 10)]
        units.append((at, draw(0, 10) * (rng.random() < 0.3), size, cost))
    case = case_of([draw(20, 80) for _ in range(count)], units, lines)
    if not round_numbers:
        case["branch"][-1, 8:10] = draw(0.9, 1.1), draw(-2, 2)
        case["bus"][-1, 4] = draw(0, 3)
    return case


def random_market(seed, round_numbers=False):
    """A case and its tables, by keyword."""
    rng = np.random.default_rng(seed)
    curves = [("flat",), ("sloped",), ("flat", "stepped"), ("flat", "sloped", "stepped")][seed % 4]
    case, tables = random_case(rng, round_numbers, curves), {}
    count = len(case["bus"])
    if rng.random() < 0.3:
        case["branch"][-2, 11:13] = -1.5, 1.5
    if rng.random() < 0.3:
        case["dcline"] = np.array([[1, 3, 1, 0, 0, 0, 0, 1, 1, 0, 15, -9, 9, -9, 9, 0.5, 0.02]])
    if rng.random() < 0.6:
        tables["demand_bids"] = pd.DataFrame(
            {"bus": [2, 3], "price": [30, 45], "slope": [0.5, rng.choice([0, 0.3])], "max_mw": 20}
        )
    if rng.random() < 0.6:
        tables["profile"] = pd.DataFrame({"scale": [0.5, 1.0, 0.75]})
        tables["step_hours"] = float(rng.choice([0.5, 1.0]))
        if rng.random() < 0.6:
            tables["shifting_bids"] = pd.DataFrame(
                {"bus": [1, count], "price": 60, "slope": [0.4, 0.8], "energy_mwh": [30, 20]}
            )
        if rng.random() < 0.6:
            ramps = {"ramp_up_mw_per_h": 20.0, "ramp_down_mw_per_h": 10.0}
            initial = [np.nan, 20.0]
            units = {"gen": [count + 1, count + 2], "initial_mw": initial, **ramps}
            tables["units"] = pd.DataFrame(units)
    return case, tables
