"""Solve PGLib-OPF with default settings, against the AC objectives of its BASELINE.md.

python -m benchmarks.pglib [--most-buses N] [NAME ...]
"""

import argparse
import re
import time

import analysis
from benchmarks.day import PGLIB, cpu_seconds, pglib


def baselines() -> dict[str, tuple[int, float, float]]:
    """(buses, published AC objective, Ipopt's published seconds) by case name."""
    text = (PGLIB / "BASELINE.md").read_text(encoding="utf-8")
    rows = [line.split(" | ") for line in re.findall(r"^\| pglib_opf_case(.*)", text, re.M)]
    return {row[0]: (int(row[1]), float(row[4]), float(row[8].lstrip("<"))) for row in rows}


def reaches(objective: float, published: float) -> bool:
    """To the baseline's five digits, or better."""
    return float(f"{objective:.4e}") <= published


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--most-buses", type=int, default=10**6)
    arguments, published = parser.parse_args(), baselines()
    small = [name for name, (buses, *_) in published.items() if buses <= arguments.most_buses]
    names, reached = arguments.names or small, 0
    analysis.clear("case9")  # so that the first case is not timed with the imports
    print(
        "| case | objective | baseline | reached | wall s | CPU s | published s | retries | check |"
    )
    print("|" + "---|" * 9)
    for name in names:
        started, cpu = time.perf_counter(), cpu_seconds()
        result = analysis.clear(pglib(name))
        seconds, cpu = time.perf_counter() - started, cpu_seconds() - cpu
        _, baseline, theirs = published[name]
        good = result.solved and reaches(result.objective, baseline)
        reached += good
        retries = "; ".join(f for r in result.summary["solver"]["retries"] for f in r["failed"])
        print(
            f"| {name} | {result.objective:.5e} | {baseline:.4e} | {'yes' if good else 'NO'} "
            f"| {seconds:.1f} | {cpu:.1f} | {theirs:g} | {retries} | {analysis.check(result)} |",
            flush=True,
        )
    print(f"\n{reached} of {len(names)} reach the baseline.")


if __name__ == "__main__":
    main()
