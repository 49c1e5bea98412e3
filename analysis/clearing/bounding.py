"""`--bound`: how far an AC optimum, which is only local, can be above the global one."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from cases.arrays import Floats
from cases.clock import OutOfTime
from cases.errors import listing
from cases.results.result import Progress, Result
from cases.results.tables import hourly
from cases.study import Study
from opf.ac.relaxation.bounding import lower_bound
from opf.model.tolerances import GLOBAL_GAP

# The AC solution keeps its limits only to a tolerance, so it may cost this share less than a bound.
_ABOVE = 1e-5


def with_bound(study: Study, result: Result, y_coupling: Floats, progress: Progress) -> Result:
    """`study` is the one that `result` solves, and `y_coupling` its solution's multipliers."""
    kind, objective = study.settings.bound or "", result.objective
    free = study.with_storage(direction=0 * study.storage.direction)
    p_mw = hourly(study, result.tables, "generators", "p_mw")
    found: dict[str, Any] = {"kind": kind, "bound": None, "gap": None, "is_global": False}
    try:
        bound = lower_bound(free, kind, y_coupling, p_mw, progress)
    except OutOfTime:
        notes = ["No time was left for --bound; allow a longer --time-limit."]
    else:
        notes = [_inexact(kind, bound.inexact_hours)] * bool(len(bound.inexact_hours))
        if -math.inf < bound.objective <= objective + _ABOVE * max(abs(objective), 1.0):
            least = min(bound.objective, objective)
            gap = (objective - least) / max(abs(objective), 1.0)
            found |= {"bound": least, "gap": gap, "is_global": gap <= GLOBAL_GAP}
        notes.insert(0, _verdict(found, study.settings.commit))
    summary = result.summary | {"relaxation": found, "notes": [*notes, *result.summary["notes"]]}
    if not study.settings.commit:  # whose own bound is on every schedule
        summary |= {"bound": found["bound"], "gap": found["gap"]}
    return replace(result, summary=summary)


def _verdict(found: dict[str, Any], commits: bool) -> str:
    name, gap = f"{found['kind'].upper()} relaxation", found["gap"]
    subject = "On this schedule, the" if commits else "The"
    if gap is None:
        return f"The {name} gave no bound. Give every unit and voltage finite limits."
    if found["is_global"]:
        return f"{subject} optimum is proved global, to within {gap:.4%}, by the {name}."
    more = " --bound sdp may narrow that." if found["kind"] == "soc" else ""
    return (
        f"{subject} objective is at most {gap:.3%} above the global optimum, by the {name}.{more}"
    )


def _inexact(kind: str, hours: np.ndarray) -> str:
    return (
        f"Clarabel did not solve the {kind.upper()} relaxation exactly in hour "
        f"{listing(hours + 1, 5)}. The bound holds, but is weaker than it could be."
    )
