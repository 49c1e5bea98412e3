"""The relaxations' gaps beside PGLib-OPF's BASELINE.md, and their speed over a day.

python -m benchmarks.bounds {soc,sdp,days} [--most-buses 3200] [NAME ...]

Times are CPU seconds, from the case file to the bound.
"""

import argparse
import re
import time
from typing import Any

import analysis
from benchmarks.day import PGLIB, day_tables, pglib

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("soc", "sdp", "days"))
    parser.add_argument("names", nargs="*")
    parser.add_argument("--most-buses", type=int, default=3200)
    arguments = parser.parse_args()
    small = [name for name, (buses, *_) in baselines().items() if buses <= arguments.most_buses]
    if arguments.what == "days":
        days()
    else:
        gaps(
            arguments.what, arguments.names or (small if arguments.what == "soc" else [*_SDP_CASES])
        )


if __name__ == "__main__":
    main()
