"""The flags: those that describe a run, and one for each declared table and setting."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, get_args, get_origin

import typer
from typer.core import TyperCommand

from cases.declared import Declaration, flag, taken_by

StudyName = Annotated[
    str,
    typer.Argument(
        metavar="STUDY",
        help="A case file (.m, .mat, .py, .json, .raw), a study folder, a bundled example, or the "
        "name of a PYPOWER case.",
    ),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write the tables and report to this folder.")
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Leave out report.html.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Print nothing but errors.")]


_HEADINGS = (
    "The run",
    "This command",
    "The market",
    "In AC",
    "In DC",
    "Load and periods",
    "Tables",
)


class GroupedCommand(TyperCommand):
    """Lists its flags under headings, in plain text: Rich's panels would slow `--help` down."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {name: [] for name in ("Study", *_HEADINGS)}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Study" if parameter.param_type_name == "argument" else _HEADINGS[0]
                groups[getattr(parameter, "rich_help_panel", None) or usual].append(record)
        for heading, records in groups.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)


def with_declared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Spell out a command's `**given` for Typer. A flag's None leaves the study's own value."""
    *own, _ = inspect.signature(command).parameters.values()
    added: list[tuple[str, Any, Any]]
    added = [(name, _option(one), None) for name, one in taken_by(command.__name__).items()]
    added += [("no_report", NoReport, False), ("quiet", Quiet, False)]
    own += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=option)
        for name, option, default in added
    ]
    command.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
    return command


def _option(declared: Declaration) -> Any:
    kind, names = _parsed_as(declared.type), flag(declared.name)
    if kind is bool and declared.off != "":
        names += "/" + (declared.off or flag(f"no_{declared.name}"))
    help = declared.described.removeprefix("Table: ")
    help = help[0].upper() + help[1:]
    option = typer.Option(
        names, metavar=declared.metavar, help=help, rich_help_panel=declared.heading
    )
    return Annotated[kind | None, option]


def _parsed_as(annotation: Any) -> Any:
    """Typer parses the simple types. The rest arrive as text, for the setting's own check."""
    if get_origin(annotation) is Mapping:
        return list[str]
    kinds = get_args(annotation) if isinstance(annotation, UnionType) else (annotation,)
    first, *others = (kind for kind in kinds if kind is not NoneType)
    return first if first in (bool, int, float, Path) and not others else str
