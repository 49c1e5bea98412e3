"""Time `commit` on RTS-GMLC days, beside Egret and PyPSA: python -m benchmarks.commit --data DIR

DIR holds one study folder for each day. Without it, the bundled day runs. The peers need their own
environments, .venv-egret and .venv-pypsa, from the lock files in requirements/. Each run has a
process of its own, one thread and a 0.1% gap. CPU time covers building and solving, not imports.
"""

import argparse
import json
import resource
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from analysis.checks import check
from analysis.commitment.run import commit
from cases.study import load_study
from cases.study.chords import offer_chords
from cases.study.commitment import commitment_terms
from cases.study.inputs import EXAMPLES

ROOT = Path(__file__).parent.parent
RUNS = ("ncuc", "egret", "pypsa", "nonnegative")


def ours(day: Path, settings: dict[str, Any]) -> dict[str, Any]:
    import pyomo.environ  # noqa: F401  (the peers' imports are not timed either)

    started = time.process_time()
    result = commit(day, **settings)
    found = {"cpu_s": time.process_time() - started}
    found["peak_mb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    names = ("objective", "bound", "seconds", "shifted_mwh", "min_lmp", "incumbents")
    return found | {n: result.summary.get(n) for n in names} | {"checked": check(result).passed}


def for_peers(day: Path) -> dict[str, Any]:
    """The day in plain numbers. As in RTS-GMLC, offers are constant and renewables free."""
    study, terms = commitment_terms(load_study(day))
    generators, units, branches = study.generators, study.units, study.network.branches
    offers, names = offer_chords(study, terms, 4), study.network.buses.numbers.astype(str).tolist()
    thermal, renewable = [], []
    for g in np.flatnonzero(terms.high_mw.any(axis=0)):
        unit = {"name": f"g{g}", "bus": names[generators.bus[g]]}
        if not terms.is_committed[g]:
            limits = {"low": terms.low_mw[:, g].tolist(), "high": terms.high_mw[:, g].tolist()}
            renewable.append(unit | limits)
            continue
        width, price = offers.width_mw[0, offers.unit == g], offers.price[0, offers.unit == g]
        # Every curve gets three segments, so that the peers can hold them in one array.
        width, price = (
            np.resize(part, 3) for part in (width / (3 if len(width) == 1 else 1), price)
        )
        mw = np.cumsum(np.r_[terms.low_mw[0, g], width])
        money = np.cumsum(np.r_[offers.at_minimum[0, g], width * price])
        unit["points"] = np.column_stack([mw, money]).tolist()
        unit |= {"startup": generators.startup_cost[g], "shutdown": generators.shutdown_cost[g]}
        unit |= {"ramp_up": units.ramp_up_mw_per_h[g], "ramp_down": units.ramp_down_mw_per_h[g]}
        hours = {
            "min_up": units.min_up_h,
            "min_down": units.min_down_h,
            "initial_h": units.initial_h,
        }
        thermal.append(unit | {n: int(h[g]) for n, h in hours.items()} | {"spin": units.spin_mw[g]})
    ends = zip(branches.from_bus, branches.to_bus, branches.x_pu * branches.tap, branches.limit_mva)
    return {
        "thermal": thermal,
        "renewable": renewable,
        "lines": [
            {"name": f"l{k}", "from": names[start], "to": names[end], "x": x, "limit": limit}
            for k, (start, end, x, limit) in enumerate(ends)
        ],
        "load": dict(zip(names, study.fixed_mw.T.tolist())),
        "spinning": terms.spinning_mw.tolist(),
    }


def peer(name: str, day: Path, seconds: float) -> dict[str, Any]:
    python = ROOT / f".venv-{name}" / "bin" / "python"
    if not python.exists():
        return {"skipped": f"no .venv-{name}"}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "day.json"
        path.write_text(json.dumps(for_peers(day)))
        script = ROOT / "benchmarks" / "peers" / f"commit_{name}.py"
        done = subprocess.run([python, script, path, str(seconds)], capture_output=True, text=True)
    if done.returncode:
        return {"failed": done.stderr[-600:]}
    return dict(json.loads(done.stdout.splitlines()[-1]))


def line(found: dict[str, Any]) -> str:
    if "objective" not in found or found["objective"] is None:
        return str(found)
    objective, bound = found["objective"], found["bound"] or -np.inf
    text = f"{objective:10.0f} {bound:10.0f} {1 - bound / objective:7.3%} {found['cpu_s']:6.1f}"
    if "checked" in found:
        text += f"  {found['peak_mb']:.0f} MB, {'checked' if found['checked'] else 'CHECK FAILED'}"
    if found.get("incumbents"):
        trail = ", ".join(f"{cost:.0f} at {at:.0f} s" for at, cost in found["incumbents"])
        text += f"; {found['shifted_mwh']:.1f} MWh moved; {found['seconds']:.0f} s; {trail}"
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--days", nargs="+", help="the names of some of the folders in DIR")
    parser.add_argument("--only", nargs="+", choices=RUNS, default=RUNS)
    parser.add_argument("--seconds", type=float, default=180, help="the limit on each run")
    given = parser.parse_args()
    days = sorted(p.parent for p in given.data.glob("*/case.m")) if given.data else []
    print(f"{'day':<12}{'run':<12}{'objective':>10} {'bound':>10} {'gap':>7} {'CPU s':>6}")
    for day in days or [EXAMPLES / "rts-gmlc"]:
        for run in given.only if day.name in (given.days or [day.name]) else ():
            if run in ("egret", "pypsa"):
                found = peer(run, day, given.seconds)
            else:
                settings = {"time_limit": given.seconds}
                if run == "nonnegative":
                    settings |= {"shift_penalty": 200, "nonnegative": True}
                with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                    found = pool.submit(ours, day, settings).result()
            print(f"{day.name:<12}{run:<12}{line(found)}", flush=True)


if __name__ == "__main__":
    main()
