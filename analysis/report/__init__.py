"""Reports. Each command's `report.py` has `page(result)`, which says what to show."""

from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module

import pandas as pd

from analysis.folders import FOLDERS
from analysis.report.constraints import binding, constraint_prices, constraint_section
from analysis.report.page import Page, Section, Table
from cases.results.result import Result


def page_of(result: Result) -> Page:
    if not result.solved:
        return _no_solution(result)
    folder = FOLDERS[result.summary["command"]]
    page: Page = import_module(f"analysis.{folder}.report").page(result)
    if isolated_mw := result.summary.get("isolated_load_mw"):
        unserved = (
            f"{isolated_mw:,g} MW of the case's load is on isolated buses, and is not served."
        )
        page = replace(page, finding=f"{unserved} {page.finding}")
    if len(constraints := constraint_prices(result)):
        page = _with_constraints(page, constraints, result.summary["step_hours"])
    return page


def _with_constraints(page: Page, constraints: pd.DataFrame, step_hours: float) -> Page:
    bind = f"{binding(constraints)['name'].nunique()} of {constraints['name'].nunique()}"

    def sections() -> Iterator[Section]:
        yield from page.sections()
        yield constraint_section(constraints, step_hours)

    return replace(
        page, figures=[*page.figures, ("constraints that bind", bind)], sections=sections
    )


def _no_solution(result: Result) -> Page:
    faults = result.tables.get("diagnosis", pd.DataFrame())
    sections = (
        [Section("Where the study fails", "", [Table(faults, most=60)])] if len(faults) else []
    )
    return Page("No solution", result.summary.get("message", ""), [], lambda: sections)
