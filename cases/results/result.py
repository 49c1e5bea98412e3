"""What a model returns, and how it is stored and read back."""

import json
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from cases.errors import InputError
from cases.formats.case_files import read_case
from cases.formats.sheets import read_table, write_table
from cases.results.digest import digest_of
from cases.results.folders import replace_folder
from cases.results.solved_case import save_solved_case, solved_case
from cases.study.inputs import Inputs, gather

FORMAT_VERSION = 1

Progress = Callable[[str, int, int], None]
"""Told what is going on, how many steps are done, and of how many (0 if unknown)."""


def no_progress(doing: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""


@dataclass(frozen=True, repr=False)
class Result:
    """A summary and named tables. `result.buses` is `result.tables["buses"]`."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    inputs: Inputs = field(compare=False)
    folder: Path | None = field(default=None, compare=False)
    """Where it was read from, or where a sweep keeps its runs."""
    digest: dict[str, str] | None = field(default=None, compare=False)
    """By file, as it was stored. None for a result that was not read, or is of release 0.1."""

    @property
    def status(self) -> str:
        """`optimal`, `feasible`, `infeasible` or `failed`."""
        return str(self.summary["status"])

    @property
    def solved(self) -> bool:
        return self.status in ("optimal", "feasible")

    @property
    def objective(self) -> float:
        """Cost less benefit over the horizon; NaN without a solution."""
        value = self.summary.get("objective")
        return math.nan if value is None else float(value)

    def __getattr__(self, name: str) -> pd.DataFrame:
        tables = self.__dict__.get("tables", {})
        if name in tables:
            return tables[name]
        why = self.__dict__.get("summary", {}).get("message", "")
        raise AttributeError(f'the result has no "{name}"; its tables are {list(tables)}. {why}')

    def __repr__(self) -> str:
        return (
            f"<Result of {self.summary.get('command')}: {self.status}, objective "
            f"{self.objective:.2f}, tables {', '.join(self.tables) or 'none'}>"
        )

    def plot(self, name: str | None = None, hour: int | None = None, ax: Any = None) -> Any:
        """A figure of the report, as a Matplotlib figure; with no `name`, the list of their names.

        `hour` chooses the map's. With `ax`, it is drawn on those axes.
        """
        return _display().plot(self, name, hour, ax)

    def _repr_html_(self) -> str | None:
        return _display().as_html(self) if "command" in self.summary else None

    def save(self, folder: str | os.PathLike[str], report: str | None = None) -> None:
        """Write the result folder, whole or not at all. `report` is the text of `report.html`."""
        replace_folder(Path(folder), lambda new: self.write(new, report))

    def as_ppc(self, hour: int = 1) -> dict[str, Any]:
        """That hour as PYPOWER's results dict, with the cleared bids as part of the load."""
        return solved_case(self, hour)

    def save_case(self, path: str | os.PathLike[str], hour: int = 1) -> None:
        """Save that hour as a solved MATPOWER case, `.m` or `.mat`."""
        save_solved_case(self.as_ppc(hour), Path(path))

    def write_to_net(self, net: Any, hour: int = 1) -> None:
        """Fill the `res_*` tables of the pandapower net that was cleared, with that hour."""
        from cases.formats.pandapower_nets import write_results

        write_results(self.as_ppc(hour), read_case(self.inputs.case), net)

    def stored_summary(self) -> dict[str, Any]:
        """With a digest. One that was read with the result stays, so saving hides no edit."""
        summary: dict[str, Any] = plain({"format_version": FORMAT_VERSION, **self.summary})
        return summary | {"digest": self.digest or digest_of(summary, self.tables)}

    def write(self, folder: Path, report: str | None) -> None:
        """Fill an empty folder. The summary lists its files, which marks them as replaceable."""
        for name, table in self.tables.items():
            write_table(table, folder / f"{name}.csv")
        self.inputs.write(folder / "study")
        if report is not None:
            (folder / "report.html").write_text(report, encoding="utf-8")
        files = sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())
        summary = self.stored_summary() | {"tables": list(self.tables), "files": files}
        text = json.dumps(summary, indent=2, ensure_ascii=False)
        (folder / "summary.json").write_text(text + "\n", encoding="utf-8")


def _display() -> ModuleType:
    """The reports stand above this package, so they are found only when a person asks to look."""
    return import_module("analysis.report.notebook")


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Read a result folder, of this release or an earlier one."""
    folder = Path(folder)
    path = folder / "summary.json"
    try:
        summary = json.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; {folder} is not a result folder") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    kinds = {"format_version": int, "command": str, "status": str, "tables": list}
    for key, kind in kinds.items():
        if not isinstance(summary, dict) or not isinstance(summary.get(key), kind):
            raise InputError(f'{path}: "{key}" is missing or damaged')
    if summary["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path}: format version {summary['format_version']} is from a later gridclear; "
            "upgrade to read it"
        )
    summary.pop("files", None)
    digest = summary.pop("digest", None)
    names = [Path(str(name)).name for name in summary.pop("tables")]
    tables = {name: read_table(folder / f"{name}.csv") for name in names}
    inputs = replace(gather(folder / "study"), name=str(summary.get("study", folder.name)))
    return Result(summary, tables, inputs, folder, digest)


def plain(value: Any) -> Any:
    """`value` as strict JSON can hold it: no NumPy types, and None for NaN or infinity."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
