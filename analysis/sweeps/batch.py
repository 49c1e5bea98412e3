"""Solve the runs that are not stored yet: in this process, or on a cluster where that pays."""

import time
from collections.abc import Generator
from typing import Any

from analysis.sweeps.plan import Run
from analysis.sweeps.runs import Finished, following, solve_run
from cases.study.inputs import Inputs
from opf.ac.clearing import Chain
from opf.solving.cores import available_cores

_HANDFUL = 8
_WORTH_A_CLUSTER_S = 10.0  # starting one takes about three seconds


def solve_all(
    base: Inputs, chains: list[list[Run]], workers: int | None, scheduler: Any, deadline: float
) -> Generator[tuple[Run, Finished], None, None]:
    """Without `workers` or `scheduler`, the first runs show if the rest are worth a cluster."""
    chains = [list(chain) for chain in chains if chain]
    left, cores = sum(map(len, chains)), available_cores()
    chain = Chain()
    seconds: list[float] = []
    while chains and scheduler is None and workers in (None, 1) and time.time() < deadline:
        # The first run also pays for loading the solver, so it is no guide unless it was long.
        recent = min(seconds[-2:], default=0) if len(seconds) > 1 or sum(seconds) > 3 else 0
        ahead_s = min(left * recent, deadline - time.time())
        if workers is None and cores > 1 and left > _HANDFUL and ahead_s > _WORTH_A_CLUSTER_S:
            break
        run, started = chains[0][0], time.perf_counter()
        finished = solve_run(base, run, chain, deadline)
        chains[0] = following(chains[0], finished.record)
        seconds.append(time.perf_counter() - started)
        left -= 1
        if not chains[0]:
            chains, chain = chains[1:], Chain()
        yield run, finished
    if chains and time.time() < deadline:
        from analysis.sweeps.cluster import connected, solve_on

        with connected(scheduler, min(workers or cores, left)) as client:
            yield from solve_on(client, base, chains, deadline)
