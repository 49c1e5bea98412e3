"""Solve PGLib-OPF with default settings, against the AC objectives of its BASELINE.md.

python -m benchmarks.pglib [--most-buses 3200] [NAME ...]
"""

import argparse
import re
import time

import analysis
from benchmarks.day import PGLIB, pglib


def baselines() -> dict[str, tuple[int, float]]:
    """(buses, published AC objective) by case name."""
    row = re.compile(r"^\| pglib_opf_case(\w+) \| (\d+) \| \d+ \| [^|]+ \| ([\d.e+]+) \|", re.M)
    text = (PGLIB / "BASELINE.md").read_text(encoding="utf-8")
    return {name: (int(buses), float(cost)) for name, buses, cost in row.findall(text)}


def reaches(objective: float, published: float) -> bool:
    """To the baseline's five digits, or better."""
    return float(f"{objective:.4e}") <= published


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--most-buses", type=int, default=3200)
    arguments, published = parser.parse_args(), baselines()
    small = [name for name, (buses, _) in published.items() if buses <= arguments.most_buses]
    names, reached = arguments.names or [*small, "9241_pegase", "13659_pegase"], 0
    print("| case | objective | baseline | reached | seconds | retries | check |\n|" + "---|" * 7)
    for name in names:
        started = time.perf_counter()
        result = analysis.clear(pglib(name))
        seconds, baseline = time.perf_counter() - started, published[name][1]
        good = result.solved and reaches(result.objective, baseline)
        reached += good
        retries = "; ".join(f for r in result.summary["solver"]["retries"] for f in r["failed"])
        print(
            f"| {name} | {result.objective:.5e} | {baseline:.4e} | {'yes' if good else 'NO'} "
            f"| {seconds:.1f} | {retries} | {analysis.check(result)} |",
            flush=True,
        )
    print(f"\n{reached} of {len(names)} reach the baseline.")


if __name__ == "__main__":
    main()
