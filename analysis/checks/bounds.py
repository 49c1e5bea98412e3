"""A bound lies below the objective, and the gap follows from the two."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from analysis.checks.condition import Condition, not_verified, same_figures
from cases.results.result import Result
from cases.study import Study
from opf.model.tolerances import GLOBAL_GAP

_WHY = "only solving again could confirm it; it agrees with the objective and the gap"


def gap_conditions(
    summary: Mapping[str, Any], objective: float, asked: float
) -> Iterator[Condition]:
    """`asked` is the most that an optimal result may leave."""
    yield from _gap(summary, objective)
    if summary["status"] == "optimal":
        beyond = np.inf if summary["gap"] is None else max(summary["gap"] - asked, 0)
        yield Condition("an optimal schedule is within the gap asked for", beyond, 1e-6)


def conditions(study: Study, result: Result) -> Iterator[Condition]:
    """Of a cleared market, apart from what `--commit` proves."""
    told, settings = result.summary, study.settings
    if settings.bound and settings.model == "ac":
        own = told["relaxation"]
        yield from _gap(own, result.objective)
        is_global = own["gap"] is not None and own["gap"] <= GLOBAL_GAP
        expected: dict[str, Any] = {"relaxation": {"kind": settings.bound, "is_global": is_global}}
        if not settings.commit:
            expected |= {"bound": own["bound"], "gap": own["gap"]}
        yield same_figures("the relaxation's verdict follows from its gap", told, expected)
    elif not settings.commit and (
        "bound" in told or "direction" in result.tables.get("storage", ())
    ):
        yield from gap_conditions(told, result.objective, 0.0)


def _gap(told: Mapping[str, Any], objective: float) -> Iterator[Condition]:
    stated = np.inf if told["gap"] is None else float(told["gap"])
    if told["bound"] is None or told["bound"] == -np.inf:
        yield Condition("there is no gap without a bound", float(np.isfinite(stated)), 0.0)
        return
    gap = (objective - told["bound"]) / max(abs(objective), 1.0)
    yield Condition("the bound is not above the objective", max(-gap, 0.0), 1e-6)
    yield Condition("the gap follows from the bound", abs(stated - max(gap, 0)), 1e-6)
    yield not_verified(_WHY, "summary.bound", "summary.relaxation.bound")
