"""Time `feeder`, and set its draw beside OpenDSS's: python -m benchmarks.feeder --data DIR

DIR holds EPRI's OpenDSS models of the IEEE test feeders: 13Bus, 37Bus, 123Bus and 8500-Node.
Without it, only the bundled example runs. Each case has a process of its own, so that its peak
memory is its own. Times cover reading, solving, OpenDSS's power flow and the check, but not
starting Python or writing files.
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from analysis.feeders.run import feeder
from cases.formats.opendss import read_circuit
from cases.study.inputs import EXAMPLES

EXAMPLE = EXAMPLES / "ieee13-feeder"
MASTERS = {
    "13": "13Bus/IEEE13Nodeckt.dss",
    "37": "37Bus/ieee37.dss",
    "123": "123Bus/IEEE123Master.dss",
    "8500": "8500-Node/Master.dss",
}
# Limits that cost nothing, that cost something, and that the regulators' settings rule out.
VOLTAGE_LIMITS = "0.96,1.06", "0.975,1.065", "0.95,1.05"
FLAT = pd.DataFrame({"base": [0.06]})


def flexible_study(master: Path, unlike: bool = False, limited: bool = False) -> dict[str, Any]:
    """A third of the loads flexible, under the example's day and its scheme III.

    With `unlike`, no two have the same terms, so none can be pooled. With `limited`, each line
    with load to shed beyond it is limited to its peak flow less a twentieth of that load.
    """
    loads = read_circuit(master).devices
    rng = np.random.default_rng(0)
    rows = []
    for index, load in enumerate(loads[::3]):
        spread = rng.uniform(0.9, 1.1) if unlike else 1.0
        terms = [
            {"kind": "reducible", "max_ratio": 0.2, "cost": 0.075 * spread},
            {"kind": "removable", "max_ratio": 0.5, "cost": 0.5 * spread},
            {"kind": "transferable", "advance_h": 3, "defer_h": 3, "efficiency": 0.83 * spread},
        ]
        rows.append({"name": load.name, **terms[index % 3]})
    phase_kw = sum(load.kw for load in loads) / 3
    study = {
        "network": master,
        "devices": pd.DataFrame(rows),
        "profiles": pd.read_csv(EXAMPLE / "profiles.csv", usecols=["time", "load"]).rename(
            columns={"load": "default"}
        ),
        "tariff": pd.read_csv(EXAMPLE / "tariff.csv")
        .tail(1)
        .assign(lower_kw=0.45 * phase_kw, upper_kw=0.7 * phase_kw),
    }
    if limited:
        shed = {row["name"] for row in rows if row["kind"] != "transferable"}
        study["lines"] = _tight_limits(master, shed, study["profiles"])
    return study


def _tight_limits(master: Path, flexible: set[str], profiles: pd.DataFrame) -> pd.DataFrame:
    def peak_kw(devices: pd.DataFrame | None) -> pd.Series:
        flows = feeder(master, devices=devices, tariff=FLAT).flows
        return flows.groupby(["from", "to"])["kw"].max() * profiles["default"].max()

    whole, fixed = peak_kw(None), peak_kw(pd.DataFrame({"name": sorted(flexible), "kw": 0}))
    limit_kw = (whole - (whole - fixed) / 20)[whole > fixed + 1e-6]
    return limit_kw.rename("limit_kw").reset_index()


def measured(study: dict[str, Any]) -> tuple[str, float, float, float, float]:
    """The status, the objective, wall and CPU seconds, and peak memory in MB."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = feeder(**study)
    spent = time.perf_counter() - wall, time.process_time() - cpu
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return result.status, result.objective, *spent, peak_mb


def show(label: str, study: dict[str, Any], per: int = 1) -> None:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        status, objective, wall, cpu, peak_mb = pool.submit(measured, study).result()
    figures = f"{objective:>11.2f}{wall / per:>9.2f}{cpu / per:>9.2f}{peak_mb:>8.0f}"
    print(f"{label:<48}{status:<11}{figures}", flush=True)


def beside_opendss(data: Path) -> pd.DataFrame:
    cases = [(name, master, None) for name, master in MASTERS.items()]
    cases.insert(1, ("13 at bus 650", MASTERS["13"], "650"))
    tables = {
        name: feeder(data / master, tariff=FLAT, substation=bus).power_flow.set_index("phase")
        for name, master, bus in cases
    }
    return pd.concat(tables).drop(columns=["scheme", "interval"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of the IEEE feeders")
    data = parser.parse_args().data
    if data:
        print(beside_opendss(data).round(3).to_string(), end="\n\n")
    print(f"{'96 intervals':<48}{'status':<11}{'objective':>11}{'wall s':>9}{'CPU s':>9}{'MB':>8}")
    for name, scheme in pd.read_csv(EXAMPLE / "tariff.csv").groupby("scheme"):
        show(f"example, scheme {name}", {"study": EXAMPLE, "tariff": scheme})
    if not data:
        return
    medium, large = data / MASTERS["123"], data / MASTERS["8500"]
    real_time = flexible_study(medium, unlike=True, limited=True) | {"real_time": True}
    show("123 nodes, real time, line limits, per period", real_time, per=24)
    show("8500 nodes", flexible_study(large))
    for band in VOLTAGE_LIMITS:
        show(f"8500 nodes, voltages {band}", flexible_study(large) | {"voltage_limits": band})
    show("8500 nodes, no two devices alike", flexible_study(large, unlike=True))
    show("8500 nodes, line limits", flexible_study(large, limited=True))


if __name__ == "__main__":
    main()
