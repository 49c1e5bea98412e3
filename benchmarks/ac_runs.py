"""One timed AC run, in a process of its own: python -m benchmarks.ac_runs TOOL CASE WORK

It prints one line of JSON. Imports and a first small solve come before the clock starts.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.day import DAY, cpu_seconds, day_tables, pglib, ten_stores, tight_ramps
from cases.formats.case_files import read_case

Run = Callable[[], dict[str, Any]]


def scales(work: str) -> list[float]:
    """`hour`, `day`, or a number of days, each a little unlike the others. The day has only 16
    distinct loads, unless they are made `unequal`."""
    if work == "hour":
        return [1.0]
    days = int(work.split()[0]) if work[0].isdigit() else 1
    day = [scale - 0.0002 * hour * ("unequal" in work) for hour, scale in enumerate(DAY)]
    return [scale * (1 - 0.0031 * k) for k in range(days) for scale in day]


def gridclear(case: Path, work: str) -> Run:
    import analysis

    analysis.clear("case9")
    tables = day_tables(case, "bids" in work, most=10**6 if "all" in work else 10)
    if "stores" in work:
        tables["storage"] = ten_stores(case)
    if "ramps" in work:
        tables["units"] = tight_ramps(case)
    tables["profile"] = pd.DataFrame({"scale": scales(work)})

    def run() -> dict[str, Any]:
        result = analysis.clear(case, **tables)
        fell_back = sum(len(retry["hours"]) for retry in result.summary["solver"]["retries"])
        failed = 0 if result.solved else len(tables["profile"])
        return {"objective": result.objective, "failed": failed, "fell_back": fell_back}

    return run


def pypower(case: Path, work: str) -> Run:
    """PYPOWER reads no .m file and takes no start, so it gets our arrays and solves from cold."""
    from pypower.api import opf, ppoption

    mpc, options = read_case(case).as_mpc(), ppoption(VERBOSE=0, OUT_ALL=0)

    def run() -> dict[str, Any]:
        solved = []
        for scale in scales(work):
            bus = mpc["bus"] * np.where(np.isin(np.arange(13), (2, 3)), scale, 1)
            solved.append(opf({**mpc, "bus": bus}, options))
        failed = sum(not each["success"] for each in solved)
        return {"objective": sum(each["f"] for each in solved), "failed": failed}

    return run


def pandapower(case: Path, work: str) -> Run:
    import pandapower as pp
    from pandapower.converter.pypower import from_ppc

    net = from_ppc(read_case(case).as_mpc())
    load = net.load[["p_mw", "q_mvar"]].copy()

    def run() -> dict[str, Any]:
        objective, failed = 0.0, 0
        for scale in scales(work):
            net.load[["p_mw", "q_mvar"]] = scale * load
            try:
                pp.runopp(net, numba=False)
                objective += net.res_cost
            except pp.OPFNotConverged:
                failed += 1
        return {"objective": objective, "failed": failed}

    return run


def main() -> None:
    tool, name, work = sys.argv[1:]
    run = {"gridclear": gridclear, "PYPOWER": pypower, "pandapower": pandapower}[tool](
        pglib(name), work
    )
    wall, cpu = time.perf_counter(), cpu_seconds()
    figures = run()
    print(json.dumps({**figures, "wall": time.perf_counter() - wall, "cpu": cpu_seconds() - cpu}))


if __name__ == "__main__":
    main()
