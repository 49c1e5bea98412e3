"""`feeder`: a three-phase feeder's flexible devices, scheduled under each tariff scheme."""

import math
import os
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from analysis.feeders.schemes import compare_schemes
from analysis.running import Out, documented, run
from cases.clock import command_start
from cases.results.result import Progress, Result, no_progress
from cases.study.feeder.reading import read_feeder
from cases.study.inputs import Inputs, gather

__all__ = ["feeder"]


@documented
def feeder(
    study: Any = None,
    *,
    network: str | os.PathLike[str] | None = None,
    out: Out = None,
    report: bool = True,
    progress: Progress | None = None,
    **tables_and_settings: Any,
) -> Result:
    """Schedule a radial feeder's flexible devices at least cost, under each scheme.

    `study` is a study folder, a bundled example or an OpenDSS master file; it may be left out if
    the keywords give every part. `network` is an OpenDSS master file. With `out`, the result
    folder is written there.
    """

    def solve() -> Result:
        started = command_start()
        nothing = Inputs(Path(network or "feeder").stem, None, {}, {})
        inputs = gather(nothing if study is None else study, **tables_and_settings)
        if network is not None:
            inputs = replace(inputs, case=Path(network))
        spent_s = time.perf_counter() - started
        deadline = time.monotonic() + (inputs.typed.time_limit or math.inf) - spent_s
        return compare_schemes(read_feeder(inputs), deadline, progress or no_progress)

    return run("feeder", solve, out, report)
