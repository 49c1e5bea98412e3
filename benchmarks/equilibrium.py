"""Time `equilibrium`, with its certificate and all of its comparisons.

python -m benchmarks.equilibrium [--ramped | NAME ...]

Each game runs in a process of its own, so that the peak memory is its own.
"""

import argparse
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from pypower.api import case118
from pypower.idx_brch import RATE_A
from pypower.idx_bus import BUS_I, PD

import analysis
from benchmarks.day import DAY

ORDINARY_DAY = [0.64, 0.6, 0.57, 0.55, 0.55, 0.58, 0.66, 0.76, 0.85, 0.91, 0.94, 0.95]
ORDINARY_DAY += [0.95, 0.94, 0.93, 0.93, 0.96, 1.0, 1.0, 0.97, 0.92, 0.85, 0.77, 0.69]


def three_hours() -> dict[str, Any]:
    return {"study": "disco8", "profile": pd.DataFrame({"scale": [0.77, 0.88, 0.97]})}


def congested_118(dg_mw: float, b: float = 38.0) -> dict[str, Any]:
    """The 12 busiest lines are held to 80% of their peak flow. Each Disco has a fifth of the
    loaded buses, with a DG and a tenth of the load interruptible at its two largest."""
    case = case118()
    flow_mw = analysis.clear(case, model="dc").branches["p_from_mw"].abs().to_numpy()
    busiest = np.argsort(-flow_mw, kind="stable")[:12]
    case["branch"][busiest, RATE_A] = np.round(0.8 * flow_mw[busiest])
    loads = pd.DataFrame({"bus": case["bus"][:, BUS_I].astype(int), "mw": case["bus"][:, PD]})
    loads = loads[loads["mw"] > 0]
    loads["disco"] = [f"Disco{1 + 5 * k // len(loads)}" for k in range(len(loads))]
    largest = loads.sort_values("mw", kind="stable").groupby("disco").tail(2).sort_index()
    sites = largest[["disco", "bus"]]
    return {
        "study": case,
        "profile": pd.DataFrame({"scale": DAY}),
        "discos": loads[["disco", "bus"]].assign(retail_price=60.0),
        "dg": sites.assign(max_mw=dg_mw, a=0.1, b=b),
        "interruptible": sites.assign(max_mw=largest["mw"] / 10, a=0.5, b=50.0, theta=0.8),
    }


GAMES: dict[str, tuple[Callable[[], dict[str, Any]], str]] = {
    "three-hours": (three_hours, "2 s (the paper: 703 s)"),
    "three-hours-kkt": (lambda: three_hours() | {"method": "complementarity"}, ""),
    "disco8": (lambda: {"study": "disco8"}, "20 s"),
    "case118-cheap-dg": (lambda: congested_118(5.0, b=34.0), "300 s, 2000 MB"),
    "case118-5mw": (lambda: congested_118(5.0), "300 s, 2000 MB"),
    "case118-10mw": (lambda: congested_118(10.0), "300 s, 2000 MB"),
}


def measure(name: str) -> dict[str, Any]:
    make, target = GAMES[name]
    game, solve = make(), analysis.equilibrium
    wall, cpu = time.perf_counter(), time.process_time()
    result = solve(**game)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return {
        "game": name,
        "status": result.status,
        "max regret": f"{result.summary['max_regret']:.1e}",
        "congested line-hours": int((result.branches["shadow_price"] > 1e-6).sum()),
        "wall s": round(wall, 2),
        "CPU s": round(cpu, 2),
        "peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
        "target": target,
    }


def ramped_game(seed: int) -> dict:
    """`disco8` on an ordinary day with noise, with other ramp limits and DG."""
    rng = np.random.default_rng(seed)
    scale = np.minimum(rng.uniform(0.9, 1) * np.array(ORDINARY_DAY) + rng.normal(0, 0.008, 24), 1)
    ramps = dict.fromkeys(("ramp_up_mw_per_h", "ramp_down_mw_per_h"), rng.uniform(4, 6, 6))
    dg = {"disco": ["Disco1", "Disco2", "Disco3"], "bus": [2, 3, 5], "a": 0.09}
    dg_table = pd.DataFrame(dg).assign(max_mw=rng.uniform(1, 2, 3), b=rng.uniform(34, 42, 3))
    units = pd.DataFrame({"gen": range(1, 7), **ramps})
    return {"profile": pd.DataFrame({"scale": scale}), "units": units, "dg": dg_table}


def ramped_games(seeds: range, limit: float) -> None:
    """Decided: within 60 CPU seconds, each regret is proved below 0.1% of profit, or a deviation
    shows that one is not."""
    print(
        "| seed | status | regret / profit, at most | at least | CPU s | decided |\n|" + "---|" * 6
    )
    decided = 0
    for seed in seeds:
        started = time.process_time()
        result = analysis.equilibrium("disco8", **ramped_game(seed), time_limit=limit)
        seconds, discos = time.process_time() - started, result.discos
        most, least = (
            (discos[n] / discos["profit"].abs()).max() for n in ("regret", "regret_found")
        )
        decided += (is_decided := seconds <= 60 and (most < 1e-3 or least >= 1e-3))
        figures = f"{most:.1e} | {least:.1e} | {seconds:.1f} | {'yes' if is_decided else 'NO'}"
        print(f"| {seed} | {result.status} | {figures} |", flush=True)
    print(f"\n{decided} of {len(seeds)} are decided.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(GAMES))
    parser.add_argument("--ramped", action="store_true", help="20 seeded days with ramps instead")
    parser.add_argument("--seconds", type=float, default=60, help="their limit, by the clock")
    if (arguments := parser.parse_args()).ramped:
        return ramped_games(range(20), arguments.seconds)
    names = arguments.names or list(GAMES)
    if unknown := set(names) - set(GAMES):
        parser.error(f"unknown game: {', '.join(unknown)}")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        print(pd.DataFrame(pool.map(measure, names)).to_string(index=False))


if __name__ == "__main__":
    main()
