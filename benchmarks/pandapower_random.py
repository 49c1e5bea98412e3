"""Seeded random nets, beside `runopp`: python -m benchmarks.pandapower_random [SEEDS] [FEATURE ...]

A net agrees when its cost and prices are `runopp`'s, its result passes `check`, and `runpp` at its
dispatch gives its voltages.
"""

import copy
import logging
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandapower as pp

import analysis
from benchmarks.pandapower_nets import power_flow_gap
from benchmarks.random_nets import FEATURES, RESTATED, RandomNet, mixed

_TIGHT = {f"PDIPM_{name}TOL": 1e-8 for name in ("GRAD", "COMP", "COST", "FEAS")}


def by_runopp(net: Any) -> Any:
    """A solved copy, or None."""
    for options in (_TIGHT, _TIGHT | {"init": "pf"}, {}):
        solved = copy.deepcopy(net)
        try:
            pp.runopp(solved, numba=False, **options)
        except pp.OPFNotConverged:
            continue
        return solved
    return None


def outcome(feature: Callable[[RandomNet], Any], seed: int) -> str:
    built = RandomNet(seed)
    net, restate = built.net, feature(built)
    theirs = copy.deepcopy(net)
    if restate:
        restate(theirs)
    theirs, result = by_runopp(theirs), analysis.clear(net)
    if not result.solved:
        return "neither solves" if theirs is None else "only runopp solves"
    result.write_to_net(net)
    if not analysis.check(result) or power_flow_gap(net) > 1e-6:
        return "fails its checks"
    if theirs is None:
        return "only gridclear solves"
    live = net.res_bus.index[net.res_bus["vm_pu"].notna()]
    prices = (solved.res_bus["lam_p"][live] for solved in (net, theirs))
    same = np.isclose(net.res_cost, theirs.res_cost, rtol=1e-6, atol=1e-3)
    return "agrees" if same and np.allclose(*prices, rtol=1e-3, atol=1e-3) else "differs"


def main() -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.ERROR)
    seeds, names = int((sys.argv[1:] or [10])[0]), sys.argv[2:]
    total: Counter[str] = Counter()
    print("| feature | agree | others, by seed |\n|---|---|---|")
    for feature in (*FEATURES, mixed, *RESTATED):
        if names and feature.__name__ not in names:
            continue
        found = [outcome(feature, seed) for seed in range(seeds * (5 if feature is mixed else 1))]
        others = "; ".join(f"{seed}: {text}" for seed, text in enumerate(found) if text != "agrees")
        print(f"| {feature.__name__} | {found.count('agrees')} | {others} |", flush=True)
        total.update(found)
    print(dict(total))


if __name__ == "__main__":
    main()
