"""What a batch costs: python -m benchmarks.sweep"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import psutil

import analysis
from benchmarks.day import day_tables, pglib


def seconds(work: Callable[[Path], object], repeats: int = 1) -> float:
    """The median wall time, each run with a new folder to store in."""
    times = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            started = time.perf_counter()
            work(Path(folder) / "out")
            times.append(time.perf_counter() - started)
    return median(times)


def main() -> None:
    command = [Path(sys.executable).parent / "gridclear", "sweep", "ieee30-prds", "--quiet"]
    whole = seconds(lambda out: subprocess.run([*command, "--out", out], check=True), 5)
    print(f"The example's sweep, as a whole command with its report: {whole:.1f} s")

    case = pglib("118_ieee")
    study = {**day_tables(case, bids=True), "report": False}
    day = seconds(lambda out: analysis.clear(case, **study), 7)
    stored = seconds(lambda out: analysis.clear(case, **study, out=out), 7)
    batch = seconds(lambda out: analysis.sweep(case, **study, lpf="0:0.1:0.005", out=out), 3)
    print(
        f"118 buses: 21 LPF values, stored, take {batch:.2f} s. That is {batch / stored:.1f}× one "
        f"day stored ({stored:.2f} s), and {batch / day:.1f}× one not stored ({day:.2f} s)"
    )

    long = {**study, "lpf": "0:0.1:0.0025", "vary": {"load_scale": "0.85:1:0.01"}}
    one, two = (
        seconds(lambda out, n=n: analysis.sweep(case, **long, workers=n, out=out)) for n in (1, 2)
    )
    print(f"656 runs: one worker {one:.0f} s; two, with start-up, {two:.0f} s, or {one / two:.2f}×")

    memory_mb = {}

    def watch(doing: str, done: int, total: int) -> None:
        memory_mb[done] = psutil.Process().memory_info().rss / 1e6

    many = {"lpf": "0:0.099:0.001", "vary": {"price": "41:50:1"}, "workers": 2, "report": False}
    total = seconds(lambda out: analysis.sweep("ieee30-prds", **many, out=out, progress=watch))
    marks = ", ".join(f"{memory_mb[done]:.0f} MB after {done}" for done in (100, 500, 1000))
    print(f"1,000 runs in {total:.0f} s. The client holds {marks}")


if __name__ == "__main__":
    main()
