"""The relaxations' gaps beside PGLib-OPF's BASELINE.md, and their speed over a day.

python -m benchmarks.bounds {soc,sdp,days,optima} [--most-buses 3200] [NAME ...]

Times are CPU seconds, from the case file to the bound.
"""

import argparse
import re
import time
from typing import Any

import numpy as np

import analysis
from benchmarks.day import DAY, PGLIB, day_tables, pglib

_WITHIN_POINTS = 0.05
_SDP_CASES = ("14_ieee", "30_ieee", "57_ieee", "73_ieee_rts", "118_ieee", "300_ieee")


def baselines() -> dict[str, tuple[int, float, float]]:
    """(buses, AC objective, SOC gap in percent) by case name."""
    found = {}
    for line in (PGLIB / "BASELINE.md").read_text(encoding="utf-8").splitlines():
        if name := re.match(r"\| pglib_opf_case(\w+) \|", line):
            cells = line.split("|")
            if re.fullmatch(r" [\d.]+ ", cells[7]):
                found[name[1]] = int(cells[2]), float(cells[5]), float(cells[7])
    return found


def timed(study: Any, **keywords: Any) -> tuple[Any, float]:
    started = time.process_time()
    return analysis.clear(study, **keywords), time.process_time() - started


def gaps(kind: str, names: list[str]) -> None:
    published, matched, above = baselines(), 0, 0
    print("| case | gap, % | baseline's SOC gap | seconds | exact |\n|" + "---|" * 5)
    for name in names:
        (result, seconds), (_, objective, baseline) = (
            timed(pglib(name), bound=kind),
            published[name],
        )
        gap = 100 * (result.summary["gap"] if result.summary["gap"] is not None else 1)
        matched += gap <= baseline + _WITHIN_POINTS
        above += float(f"{result.summary['bound'] or 0:.4e}") > objective
        exact = "no" if "Clarabel" in " ".join(result.summary["notes"]) else "yes"
        print(f"| {name} | {gap:.4f} | {baseline} | {seconds:.2f} | {exact} |", flush=True)
    close = f"within {_WITHIN_POINTS} points of the baseline, or better"
    print(f"\n{matched} of {len(names)} are {close}.")
    print(f"{above} bounds are above the published AC objective.")


def days() -> None:
    large = pglib("1354_pegase")
    for study, kind, tables in (
        ("ieee30-prds", "sdp", {}),
        (large, "soc", day_tables(large, True)),
    ):
        result, seconds = timed(study, bound=kind, **tables)
        print(f"{result.summary['study']}, {kind}: {result.summary['gap']:.4%} in {seconds:.1f} s")


def optima() -> None:
    """Each hour of the `1888_rte` day, over the least that any method finds for it."""
    case, costs = pglib("1888_rte"), {}

    def hourly(result: Any) -> np.ndarray:
        return result.generators.groupby("hour")["cost_p"].sum().to_numpy()

    for method in ("follow", "ipopt"):
        result, seconds = timed(case, method=method, **day_tables(case, False))
        costs[method] = hourly(result)
        print(f"{method}: {result.objective:,.0f} in {seconds:.0f} s", flush=True)
    alone = {s: timed(case, method="stacked", load_scale=s)[0].objective for s in set(DAY)}
    costs["each hour alone, from cold"] = np.array([alone[scale] for scale in DAY])
    least = np.nanmin(list(costs.values()), axis=0)
    for name, cost in costs.items():
        print(f"{name}: at most {np.nanmax(cost / least - 1):.3%} above the least")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("soc", "sdp", "days", "optima"))
    parser.add_argument("names", nargs="*")
    parser.add_argument("--most-buses", type=int, default=3200)
    arguments = parser.parse_args()
    small = [name for name, (buses, *_) in baselines().items() if buses <= arguments.most_buses]
    if arguments.what in ("days", "optima"):
        {"days": days, "optima": optima}[arguments.what]()
    else:
        gaps(
            arguments.what, arguments.names or (small if arguments.what == "soc" else [*_SDP_CASES])
        )


if __name__ == "__main__":
    main()
