"""What every solving command does around its model: time it, describe it, report it, store it."""

import os
import platform
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib import metadata
from inspect import cleandoc
from pathlib import Path
from typing import Any, TypeVar

from cases.declared import taken_by
from cases.formats.case import Case
from cases.results.folders import check_replaceable
from cases.results.result import FORMAT_VERSION, Result, plain

Command = TypeVar("Command", bound=Callable[..., Any])
Out = str | os.PathLike[str] | None

_LIBRARIES: tuple[str, ...] = (
    "gridclear",
    "numpy",
    "scipy",
    "pandas",
    "pypower",
    "cyipopt-wheels",
    "cyipopt",
)
_LIBRARIES += ("qdldl", "highspy", "clarabel", "pyomo")


def documented(command: Command) -> Command:
    """Add the command's declared settings and tables to its docstring."""
    lines = [f"{name}: {one.described}" for name, one in taken_by(command.__name__).items()]
    command.__doc__ = "\n".join([cleandoc(command.__doc__ or ""), "", *lines])
    return command


def run(command: str, solve: Callable[[], Result], out: Out, report: bool) -> Result:
    """Call `solve`, which reads the study and solves it, and store its result in `out`, if given.

    The model's summary needs `status`. It may have `notes`, and without a solution a `message`.
    """
    if out is not None:
        check_replaceable(Path(out))
    started = time.perf_counter()
    result = described(command, solve(), started)
    if out is not None:
        result.save(out, report_html(result) if report else None)
    return result


def described(command: str, result: Result, started: float) -> Result:
    """`result` with the part of the summary that every command has."""
    summary = {
        "format_version": FORMAT_VERSION,
        "command": command,
        "study": result.inputs.name,
        "status": result.status,
        "objective": None,
        **result.summary,
        "notes": list(dict.fromkeys([*result.inputs.notes, *result.summary.get("notes", ())])),
        "seconds": time.perf_counter() - started,
        "settings": {**result.inputs.settings, **result.summary.get("settings", {})},
        "versions": versions(),
    }
    if isinstance(case := result.inputs.case, Case) and case.isolated_load_mw:
        summary["isolated_load_mw"] = case.isolated_load_mw
    return replace(result, summary=plain(summary | {"command": command}))


def report_html(result: Result) -> str:
    from analysis.report import page_of
    from analysis.report.rendering import render

    return render(page_of(result), result.summary)


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found
