"""Reports. Each command's `report.py` has `page(result)`, which says what to show."""

from dataclasses import replace
from importlib import import_module

import pandas as pd

from analysis.folders import FOLDERS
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
        return replace(page, finding=f"{unserved} {page.finding}")
    return page


def _no_solution(result: Result) -> Page:
    faults = result.tables.get("diagnosis", pd.DataFrame())
    sections = (
        [Section("Where the study fails", "", [Table(faults, most=60)])] if len(faults) else []
    )
    return Page("No solution", result.summary.get("message", ""), [], lambda: sections)
