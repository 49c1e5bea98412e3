"""What a study folder holds: a case, named tables and settings. Finds them, and stores them."""

import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from cases.declared import SETTINGS, TABLES, Settings, flag, taken_by
from cases.declared.settings import checked_setting
from cases.declared.values import checked
from cases.errors import InputError, likely_name, suggestion
from cases.formats.case import Case
from cases.formats.case_files import CASE_SUFFIXES
from cases.formats.matlab import write_m
from cases.formats.pypower_cases import is_pypower_case
from cases.formats.sheets import write_table
from cases.study.schedule import schedule_of, stored_schedule
from cases.study.toml import read_toml, toml_text

EXAMPLES = Path(__file__).parents[1] / "examples"
_TABLE_SUFFIXES = (".csv", ".xlsx", ".tsv")


@dataclass(frozen=True)
class Inputs:
    """A study's parts. As found, they may be paths; as understood, a `Case` and DataFrames."""

    name: str
    case: Any
    """A path, a PYPOWER dict or case name, a pandapower net, a `Case`, or None."""
    tables: Mapping[str, Path | pd.DataFrame]
    settings: Mapping[str, Any]
    """What was given, with no defaults: this is stored and hashed."""
    notes: tuple[str, ...] = ()
    """What the user should be told about these inputs."""
    had_schedule: bool = False
    """They come from a result of `commit`, whose schedule is not among them."""

    @property
    def typed(self) -> Settings:
        """The settings as attributes, with their defaults."""
        return Settings.of(self.settings)

    def used_by(self, command: str, model: str | None = None) -> "Inputs":
        """Only what `command` takes, in `model` if one is named, with a note of the rest."""
        names = taken_by(command, model)
        for name in (name for name in self.settings if name in names):
            checked(self.settings[name], names[name].then, flag(name))
        unused = [name for name in (*self.tables, *self.settings) if name not in names]
        user = f"the {model.upper()} market" if model else command
        note: tuple[str, ...] = (f"Not used by {user}: {', '.join(unused)}.",) if unused else ()
        if command == "commit" and {"shifting_bids", "demand_bids", "schedule"} & set(unused):
            note = (f"{note[0]} clear --commit commits units with bids, in AC or DC.",)
        is_free = "schedule" not in self.tables and not self.settings.get("commit")
        if self.had_schedule and "schedule" in names and is_free:
            note += ("Every unit runs. To keep commit's schedule, give its result as --schedule.",)
        for name in (name for name in self.tables if name in names):
            if (switch := names[name].needs) in names and not self.settings.get(switch):
                note += (f"Not used without {flag(switch)}: {name}.",)
                del names[name]
        return replace(
            self,
            tables={name: table for name, table in self.tables.items() if name in names},
            settings={name: value for name, value in self.settings.items() if name in names},
            notes=self.notes + note,
            had_schedule=False,
        )

    def with_tables(self, **tables: pd.DataFrame) -> "Inputs":
        return replace(self, tables={**self.tables, **tables})

    def with_settings(self, **settings: Any) -> "Inputs":
        """A value of None takes that setting away."""
        merged = {**self.settings, **settings}
        return replace(self, settings={k: v for k, v in merged.items() if v is not None})

    def write(self, folder: Path) -> None:
        """Store a study folder that `gather` reads back."""
        folder.mkdir()
        if isinstance(self.case, Case):
            write_m(self.case.as_mpc(), folder / "case.m")
        elif isinstance(self.case, Path):
            shutil.copyfile(self.case, folder / f"case{self.case.suffix}")
        for name, table in self.tables.items():
            if isinstance(table, Path):
                shutil.copyfile(table, folder / f"{name}{table.suffix}")
            else:
                write_table(table, folder / f"{name}.csv")
        (folder / "study.toml").write_text(toml_text(self.settings), encoding="utf-8")


def gather(source: Any, **given: Any) -> Inputs:
    """Find the parts of `source`. The tables and settings in `given` win, unless they are None."""
    inputs = _find(source)
    tables, settings = dict(inputs.tables), dict(inputs.settings)
    for name, value in given.items():
        if name not in (*TABLES, *SETTINGS):
            raise InputError(
                f'"{name}" is no table or setting; {suggestion(name, (*TABLES, *SETTINGS))}'
            )
        if value is None:
            continue
        if name in SETTINGS:
            settings[name] = checked_setting(name, value, flag(name))
        elif isinstance(value, pd.DataFrame):
            tables[name] = value
        elif name == "schedule" and hasattr(value, "summary"):
            tables[name] = schedule_of(value.tables, "schedule")
        elif isinstance(value, str | os.PathLike):
            tables[name] = Path(value)
        else:
            raise InputError(
                f"{name}: a table is a path or a DataFrame, not {type(value).__name__}"
            )
    if isinstance(folder := tables.get("schedule"), Path) and folder.is_dir():
        tables["schedule"] = stored_schedule(folder)
    had_schedule = inputs.had_schedule or getattr(source, "summary", {}).get("command") == "commit"
    return replace(inputs, tables=tables, settings=settings, had_schedule=had_schedule)


def example_names() -> list[str]:
    return sorted(path.name for path in EXAMPLES.iterdir() if (path / "README.md").is_file())


def _find(source: Any) -> Inputs:
    inputs = source if isinstance(source, Mapping) else getattr(source, "inputs", source)
    if isinstance(inputs, Inputs):
        return inputs
    if isinstance(source, Mapping | Case):
        return Inputs("case", source, {}, {})
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "a study is a path, a PYPOWER dict, a pandapower net or a Study, "
            f"not {type(source).__name__}"
        )
    name, path = os.fspath(source), Path(source)
    try:
        if path.is_file():
            return Inputs(path.stem, path, {}, {})
        # A bundled name stays itself even when an earlier run wrote its result under that name.
        if path.is_dir() and not (_is_result(path) and _is_bundled(name)):
            found = _read_folder(path / "study" if _is_result(path) else path, path.resolve().name)
            return replace(found, had_schedule=_is_result(path) and (path / "models.csv").is_file())
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror}") from None
    if name in example_names():
        return _read_folder(EXAMPLES / name, name)
    if is_pypower_case(name):
        return Inputs(name, name, {}, {})
    beside = [other.name for other in path.parent.glob("*")]
    likely = likely_name(path.name, [*beside, *example_names()], cutoff=0.8)
    hint = f'; did you mean "{likely}"?' if likely else ""
    raise InputError(f"{name}: no such file, folder, bundled example or PYPOWER case{hint}")


def _is_bundled(name: str) -> bool:
    return name in example_names() or is_pypower_case(name)


def _is_result(folder: Path) -> bool:
    return (folder / "summary.json").is_file() and (folder / "study").is_dir()


def _read_folder(folder: Path, name: str) -> Inputs:
    found: dict[str, Path] = {}
    notes, other_cases = [], []
    for path in sorted(folder.iterdir()):
        stem, suffix = path.stem.lower(), path.suffix.lower()
        if path.is_dir() or stem.startswith((".", "~$")):
            continue
        is_case = stem == "case" and suffix in (*CASE_SUFFIXES, ".dss")
        is_table = stem in TABLES and suffix in _TABLE_SUFFIXES
        is_table |= stem in ("profile", "contingencies") and suffix == ".m"
        if is_case or is_table or (stem, suffix) == ("study", ".toml"):
            if stem in found:
                raise InputError(f"{folder}: keep only one of {found[stem].name} and {path.name}")
            found[stem] = path
        elif stem in TABLES:
            raise InputError(f"{path}: save the table as {stem}.csv or {stem}.xlsx")
        elif suffix in (*_TABLE_SUFFIXES, ".toml") or stem.endswith((".csv", ".toml")):
            notes.append(_stray_file(path, folder))
        elif suffix in CASE_SUFFIXES:
            other_cases.append(path)
    case, toml = found.pop("case", None), found.pop("study", None)
    if case is None and "lines" not in found and "devices" not in found:
        hint = "".join(f"; rename {path.name} to case{path.suffix}" for path in other_cases[:1])
        raise InputError(f"{folder}: the folder has no case.m, .mat, .py, .json or .raw{hint}")
    settings = {}
    for key, value in (read_toml(toml) if toml else {}).items():
        if key == "network" and isinstance(value, str):
            case = folder / value
        elif key in TABLES and isinstance(value, str):
            found[key] = folder / value
        elif key in SETTINGS:
            settings[key] = checked_setting(key, value, f'{toml}, key "{key}"')
        else:
            raise InputError(f'{toml}: unknown key "{key}"; {suggestion(key, SETTINGS)}')
    return Inputs(name, case, found, settings, tuple(notes))


def _stray_file(path: Path, folder: Path) -> str:
    """A misspelt table must not pass for a missing one. Beside the right name it is just a note."""
    stem = path.name.split(".")[0]
    is_toml = ".toml" in path.name.lower()
    likely = likely_name(stem, ["study"] if is_toml else TABLES, cutoff=0.8)
    present = {other.stem.lower() for other in folder.iterdir()}
    named = folder / "study.toml"
    if likely and likely not in present and not _mentions(named, path.name):
        suffix = ".toml" if is_toml else path.suffix if path.suffix in _TABLE_SUFFIXES else ".csv"
        raise InputError(f'{path}: no study file has this name; did you mean "{likely}{suffix}"?')
    return f"{path.name} is not named like a study's table."


def _mentions(toml: Path, file_name: str) -> bool:
    return toml.is_file() and file_name in read_toml(toml).values()
