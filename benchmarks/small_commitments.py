"""Small seeded studies for `--commit`, and their optimum over every schedule by PYPOWER."""

from copy import deepcopy
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from pypower.api import case6ww, case9, ppoption, rundcopf, runopf

HOURS = 3


def small_study(seed: int) -> dict[str, Any]:
    """Four units with quadratic costs, on a 6- or 9-bus network. Returns `clear`'s arguments."""
    rng = np.random.default_rng(seed)
    case = (case6ww, case9)[seed % 2]()
    bus, load_mw = case["bus"], case["bus"][:, 2].sum()
    gen = np.vstack([case["gen"], case["gen"][:1]]).astype(float)
    gen[3, 0] = rng.choice(bus[bus[:, 2] > 0, 0])
    gen[:, 8] = load_mw * rng.uniform(0.35, 0.8, 4)
    gen[:, 9] = gen[:, 8] * rng.uniform(0.15, 0.45, 4)
    gen[:, 3], gen[:, 4] = gen[:, 8] * rng.uniform(0.4, 0.8, 4), gen[:, 8] * -0.3
    bus[:, 11:13] = 1.07, 0.93
    case["branch"][:, 5] *= rng.uniform(0.7, 1.3, len(case["branch"]))
    is_linked = rng.random() < 0.5
    curves = rng.uniform([0.002, 10, 100], [0.05, 30, 700], (4, 3))
    switching = is_linked * rng.uniform(0, [500, 80], (4, 2))
    case |= {"gen": gen, "gencost": np.c_[np.full(4, 2), switching, np.full(4, 3), curves]}
    times = {name: rng.integers(1, 2 + 2 * is_linked, 4) for name in ("min_up_h", "min_down_h")}
    units = pd.DataFrame({"gen": [1, 2, 3, 4], **times, "initial_h": rng.choice([-3, 1, 3], 4)})
    return {
        "study": case,
        "profile": pd.DataFrame({"scale": rng.uniform(0.3, 1.05, HOURS)}),
        "units": units,
    }


def least_cost(study: dict[str, Any], model: str) -> float:
    """Infinite if PYPOWER solves no schedule."""
    sets = list(product([0, 1], repeat=4))
    hourly = [
        {on: _cost(study["study"], on, scale, model) for on in sets}
        for scale in study["profile"]["scale"]
    ]
    units, gencost = study["units"], study["study"]["gencost"]
    best = np.inf
    for schedule in product(sets, repeat=HOURS):
        total = sum(costs[on] for costs, on in zip(hourly, schedule))
        was, held_h = units["initial_h"].to_numpy() > 0, units["initial_h"].abs().to_numpy()
        for on in np.array(schedule, dtype=bool) if total < best else ():
            needed_h = np.where(was, units["min_up_h"], units["min_down_h"])
            total += np.inf if ((on != was) & (held_h < needed_h)).any() else 0
            total += gencost[on & ~was, 1].sum() + gencost[was & ~on, 2].sum()
            was, held_h = on, np.where(on != was, 0, held_h) + 1
        best = min(best, total)
    return best


def _cost(case: dict[str, Any], on: tuple[int, ...], scale: float, model: str) -> float:
    """A unit that is off keeps its row, at zero, so that the reference bus stays."""
    case, off = deepcopy(case), np.logical_not(on)
    case["bus"][:, 2:4] *= scale
    case["gen"][np.ix_(off, [3, 4, 8, 9])] = case["gencost"][off, 4:] = 0
    load_mw, (most_mw, least_mw) = case["bus"][:, 2].sum(), case["gen"][:, 8:10].sum(axis=0)
    if not 0.8 * least_mw <= load_mw <= most_mw:
        return np.inf
    with np.errstate(all="ignore"):
        found = (runopf if model == "ac" else rundcopf)(
            case, ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_MAX_IT=40)
        )
    return found["f"] if found["success"] else np.inf
