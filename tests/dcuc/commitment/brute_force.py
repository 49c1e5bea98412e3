"""Small random systems, and their optimum over every commitment, from PYPOWER's shift factors."""

from itertools import product

import numpy as np
import pandas as pd
from pypower.makePTDF import makePTDF
from scipy.optimize import linprog

HOURS, BUSES, THERMAL = 3, 4, 2


def random_study(seed):
    """Two thermal units and a wind farm on a meshed network. Returns `commit`'s arguments."""
    random = np.random.default_rng(seed)
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9], (BUSES, 1))
    bus[:, 0], bus[0, 1] = np.arange(BUSES) + 1, 3
    branch = np.tile([0, 0, 0, 0.1, 0, 0, 0, 0, 0, 0, 1, -360, 360], (5, 1))
    branch[:, :2] = [[1, 2], [1, 4], [2, 3], [2, 4], [3, 4]]
    branch[:, 3] = random.uniform(0.08, 0.12, 5)
    branch[:, 5] = [500, random.uniform(40, 90), 500, random.uniform(6, 20), 500]
    gen = np.zeros((3, 21))
    gen[:, [0, 5, 6, 7]] = [[2, 1, 100, 1], [3, 1, 100, 1], [1, 1, 100, 1]]
    gen[:, 8], gen[:, 9] = [400, 120, 150], [random.uniform(20, 80), random.uniform(5, 30), 0]
    gencost = np.zeros((3, 10))
    for g in range(THERMAL):
        mw = np.linspace(gen[g, 9], gen[g, 8], 3)
        money = np.cumsum(
            np.r_[random.uniform(100, 900), np.diff(mw) * np.sort(random.uniform(8, 30, 2))]
        )
        gencost[g] = [1, *random.uniform(0, 150, 2), 3, *np.column_stack([mw, money]).ravel()]
    gencost[2, :6] = [2, 0, 0, 2, random.choice([0, 0, -5]), 0]
    units = pd.DataFrame(
        {
            "gen": [1, 2],
            "min_up_h": random.integers(1, 4, 2),
            "min_down_h": random.integers(1, 3, 2),
            "initial_h": [random.integers(1, 4), random.choice([-2, -1, 1, 2])],
            "ramp_up_mw_per_h": np.where(
                random.random(2) < 0.6, random.uniform([50, 15], [150, 60]), np.nan
            ),
            "spin_mw": random.uniform(20, 90, 2),
            "quick_start_mw": [0, random.choice([0, 40])],
        }
    )
    units["ramp_down_mw_per_h"] = units["ramp_up_mw_per_h"] * random.uniform(0.8, 1.2)
    units["initial_mw"] = [random.choice([np.nan, 170]), np.nan]
    hour, spinning = np.arange(HOURS) + 1, random.uniform(0, 70, HOURS)
    loads = {"2": random.uniform(170, 280, HOURS), "3": random.uniform(20, 90, HOURS)}
    return {
        "study": {
            "version": "2",
            "baseMVA": 100.0,
            "bus": bus,
            "gen": gen,
            "branch": branch,
            "gencost": gencost,
        },
        "profile": pd.DataFrame({"hour": hour, **loads}),
        "availability": pd.DataFrame({"hour": hour, "3": random.uniform(20, 110, HOURS)}),
        "units": units,
        "reserves": pd.DataFrame(
            {"hour": hour, "spinning_mw": spinning, "operating_mw": spinning + 15}
        ),
    }


def keeps_minimum_times(on, unit):
    state, held = unit.initial_h > 0, abs(unit.initial_h)
    for now in on:
        if now != state and held < (unit.min_up_h if state else unit.min_down_h):
            return False
        state, held = now, held + 1 if now == state else 1
    return True


def optima(study, shift_mw=0.0):
    """The least cost without the price condition and with it, after this shift at bus 3."""
    patterns = [
        [on for on in product([False, True], repeat=HOURS) if keeps_minimum_times(on, unit)]
        for unit in study["units"].itertuples()
    ]
    plain = conditioned = np.inf
    for on in product(*patterns):
        cost = _dispatch(study, np.array(on).T, shift_mw, dumping=False)
        plain = min(plain, cost)
        if cost < conditioned and cost <= _dispatch(study, np.array(on).T, shift_mw, True) + 1e-6:
            conditioned = cost
    return plain, conditioned


def _dispatch(study, on, shift_mw, dumping):
    """With `dumping`, the pricing LP with free disposal; without, the dispatch with reserves."""
    case, units, reserves = study["study"], study["units"], study["reserves"]
    gen, gencost = case["gen"], case["gencost"]
    bus, branch = case["bus"].copy(), case["branch"].copy()
    bus[:, 0] -= 1
    branch[:, :2] -= 1
    factors = makePTDF(100.0, bus, branch, 0)
    columns = np.arange(HOURS * 11).reshape(HOURS, 11)
    p, money, spin, dump = np.split(columns, [3, 5, 7], axis=1)
    cost, bounds = np.zeros(columns.size), np.zeros((columns.size, 2))
    rows, fixed = [], 0.0

    def at_most(bound, where, weights):
        rows.append(np.r_[np.bincount(where, weights, columns.size), bound])

    for t in range(HOURS):
        load = np.array([0, study["profile"]["2"][t], study["profile"]["3"][t], 0])
        load[2] += np.broadcast_to(shift_mw, HOURS)[t]
        bounds[p[t, 2], 1], cost[p[t, 2]] = study["availability"]["3"][t], gencost[2, 4]
        bounds[dump[t], 1] = np.inf if dumping else 0
        for weights, limit in zip([np.ones(BUSES), *factors], [0, *branch[:, 5]]):
            for signed in (weights, -weights):
                at_most(limit + signed @ load, [*p[t], *dump[t]], [*signed[[1, 2, 0]], *-signed])
        for g, unit in enumerate(units.itertuples()):
            was = on[t - 1, g] if t else unit.initial_h > 0
            ramped = not np.isnan(unit.ramp_up_mw_per_h)
            fixed += gencost[g, 1] * (on[t, g] > was) + gencost[g, 2] * (on[t, g] < was)
            if not on[t, g]:
                if not t and was and ramped and unit.initial_mw > gen[g, 9]:
                    return np.inf
                continue
            edge = ramped and (not was or (t + 1 < HOURS and not on[t + 1, g]))
            bounds[p[t, g]] = gen[g, 9], gen[g, 9 if edge else 8]
            bounds[money[t, g], 1], cost[money[t, g]], bounds[spin[t, g], 1] = (
                np.inf,
                1,
                unit.spin_mw,
            )
            at_most(gen[g, 8], [p[t, g], spin[t, g]], [1, 1])
            mw, value = gencost[g, 4::2], gencost[g, 5::2]
            for k, slope in enumerate(np.diff(value) / np.diff(mw)):
                at_most(slope * mw[k] - value[k], [p[t, g], money[t, g]], [slope, -1])
            for sign, rate in ((1, unit.ramp_up_mw_per_h), (-1, unit.ramp_down_mw_per_h)):
                if ramped and was and t:
                    at_most(rate, [p[t, g], p[t - 1, g]], [sign, -sign])
                elif ramped and was and not np.isnan(unit.initial_mw):
                    at_most(rate + sign * unit.initial_mw, [p[t, g]], [sign])
        standing = ~on[t] @ units["quick_start_mw"].to_numpy()
        if not dumping:
            needed = max(reserves["spinning_mw"][t], reserves["operating_mw"][t] - standing)
            at_most(-needed, spin[t], [-1, -1])
    rows = np.array(rows)
    found = linprog(cost, rows[:, :-1], rows[:, -1], bounds=bounds)
    return found.fun + fixed if found.success else np.inf
