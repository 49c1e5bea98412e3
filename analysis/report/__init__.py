"""Reports. Each command's `report.py` has `page(result)`, which says what to show."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module

import pandas as pd

from analysis.folders import FOLDERS
from analysis.report.constraints import binding, constraint_prices, constraint_section
from analysis.report.network_map import NetworkMap
from analysis.report.page import Page, Section, Table
from analysis.report.proof import bound_figures, bound_section
from analysis.report.reserves import (
    has_reserve_market,
    reserve_figures,
    reserve_section,
    shortage_sentence,
)
from analysis.report.scarcity import scarcity_section, scarcity_sentence
from analysis.report.schedule import schedule_figures, schedule_section
from analysis.report.security import security_figures, security_sections, security_sentence
from analysis.report.storage import storage_figures, storage_section
from cases.formats.case_files import read_case
from cases.results.result import Result
from cases.results.tables import ac_tables

_MAPPED = ("clear", "compare", "explain", "commit")


def page_of(result: Result) -> Page:
    if not result.solved:
        return _no_solution(result)
    folder = FOLDERS[result.summary["command"]]
    page: Page = import_module(f"analysis.{folder}.report").page(result)
    cleared = _one_market(result)
    if result.summary["command"] in _MAPPED:
        page = _with_section(page, lambda: _map(result, cleared).section(), first=True)
    if scarce := scarcity_sentence(cleared, result.summary.get("step_hours", 1.0)):
        page = _with_section(page, lambda: scarcity_section(cleared), first=True)
        page = replace(page, finding=f"{scarce} {page.finding}")
    if "profits" in cleared and result.summary["command"] != "commit":
        summary = result.summary.get("ac", result.summary)
        page = _with_section(page, lambda: schedule_section(cleared, summary))
        page = replace(page, figures=[*page.figures, *schedule_figures(cleared, summary)])
    if "storage_profits" in cleared:  # a feeder's "storage" is another table
        page = _with_section(page, lambda: storage_section(cleared))
        page = replace(page, figures=[*page.figures, *storage_figures(cleared)])
    if has_reserve_market(cleared):
        page = _with_section(page, lambda: reserve_section(cleared, result.summary["step_hours"]))
        page = replace(page, figures=[*page.figures, *reserve_figures(cleared)])
        page = replace(page, finding=shortage_sentence(cleared) + page.finding)
    if "relaxation" in (in_ac := result.summary.get("ac", result.summary)):
        page = _with_section(page, lambda: bound_section(in_ac))
        page = replace(page, figures=[*page.figures, *bound_figures(in_ac)])
    if "security" in cleared:
        page = _with_security(page, cleared, result.summary.get("ac", result.summary))
    if isolated_mw := result.summary.get("isolated_load_mw"):
        unserved = (
            f"{isolated_mw:,g} MW of the case's load is on isolated buses, and is not served."
        )
        page = replace(page, finding=f"{unserved} {page.finding}")
    if len(constraints := constraint_prices(result)):
        page = _with_constraints(page, constraints, result.summary["step_hours"])
    return page


def _map(result: Result, cleared: dict[str, pd.DataFrame]) -> NetworkMap:
    buses, layer = cleared["buses"], "lmp_p"
    if result.summary["command"] == "compare":
        differences = {name: result.prices[name].to_numpy() for name in ("difference", "lmp_dc")}
        buses, layer = buses.assign(**differences), "difference"
    case, locations = read_case(result.inputs.case), result.inputs.tables.get("locations")
    return NetworkMap(case, locations, buses, cleared["branches"], layer, cleared.get("security"))


def _with_security(page: Page, tables: dict[str, pd.DataFrame], summary: dict) -> Page:
    return replace(
        page,
        finding=page.finding + security_sentence(tables),
        figures=[*page.figures, *security_figures(summary)],
        sections=lambda: [*page.sections(), *security_sections(tables, summary)],
    )


def _with_constraints(page: Page, constraints: pd.DataFrame, step_hours: float) -> Page:
    bind = f"{binding(constraints)['name'].nunique()} of {constraints['name'].nunique()}"
    page = _with_section(page, lambda: constraint_section(constraints, step_hours))
    return replace(page, figures=[*page.figures, ("constraints that bind", bind)])


def _with_section(page: Page, section: Callable[[], Section], first: bool = False) -> Page:
    if first:
        return replace(page, sections=lambda: [section(), *page.sections()])
    return replace(page, sections=lambda: [*page.sections(), section()])


def _one_market(result: Result) -> dict[str, pd.DataFrame]:
    """The tables: of a comparison those in AC, and of several ratios those of the highest."""
    tables = result.tables
    if result.summary["command"] == "compare":
        return ac_tables(tables)
    if result.summary["command"] == "explain" and "sweep" in tables:
        ratio = tables["buses"]["ratio"].max()
        return {name: t[t["ratio"] == ratio].drop(columns="ratio") for name, t in tables.items()}
    return tables


def _no_solution(result: Result) -> Page:
    faults = result.tables.get("diagnosis", pd.DataFrame())
    sections = (
        [Section("Where the study fails", "", [Table(faults, most=60)])] if len(faults) else []
    )
    return Page("No solution", result.summary.get("message", ""), [], lambda: sections)
