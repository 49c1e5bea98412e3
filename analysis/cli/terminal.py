"""What a person sees of a command: progress, a short summary, or one message."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import analysis
from cases.clock import Clock, keeping_to
from cases.errors import InputError

if TYPE_CHECKING:
    from cases.results.result import Progress, Result

NO_SOLUTION, BAD_INPUT, INTERRUPTED = 1, 2, 130


def solve(
    function: str,
    study: str | None,
    out: Path | None,
    *,
    no_report: bool,
    quiet: bool,
    **given: Any,
) -> None:
    """Call `analysis.<function>` with a command's arguments, and exit as its result says."""
    given, report = {name: value for name, value in given.items() if value != []}, not no_report
    with plain_errors(), keeping_to(Clock(began=time.perf_counter())):
        with _progress(shown=not quiet and sys.stderr.isatty()) as progress:
            call = getattr(analysis, function)
            result = call(study, **given, out=out, report=report, progress=progress)
        if not quiet:
            _summarise(result, out, report)
    if not result.solved:
        typer.echo(f"{result.status}: {result.summary.get('message', 'no solution')}", err=True)
        raise typer.Exit(NO_SOLUTION)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn bad input and Ctrl-C into one line and an exit status."""
    try:
        yield
    except InputError as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        typer.echo("interrupted", err=True)
        raise typer.Exit(INTERRUPTED) from None


@contextmanager
def _progress(shown: bool) -> Iterator["Progress | None"]:
    if not shown:
        yield None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TextColumn("{task.fields[count]}"),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
    )
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        stage, task = "Reading", bar.add_task("Reading", total=None, count="")

        def show(doing: str, done: int, total: int) -> None:
            nonlocal stage, task
            if doing != stage:  # a new task, so that the time left is this stage's own
                bar.remove_task(task)
                stage, task = doing, bar.add_task(doing, total=None, completed=done, count="")
            count = f"{done}/{total}" if total else ""
            bar.update(task, completed=done, total=total or None, count=count)

        yield show


def _summarise(result: "Result", out: Path | None, report: bool) -> None:
    from rich.console import Console
    from rich.table import Table

    from analysis.report import page_of
    from analysis.report.span import span_of

    console = Console(
        markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 200
    )
    summary = result.summary
    study = ", ".join(filter(None, (summary["study"], span_of(summary))))
    if result.solved:
        page = page_of(result)
        colour = "green" if result.status == "optimal" else "yellow"
        heading = f"{study}: {result.status} in {summary['seconds']:.2f} s"
        console.print(heading, style=f"bold {colour}")
        console.print(page.finding, soft_wrap=not console.is_terminal)
        figures = Table(box=None, show_header=False, padding=(0, 0, 0, 2))
        figures.add_column(style="dim")
        figures.add_column(justify="right")
        for label, value in page.figures:
            figures.add_row(label, value)
        console.print(figures)
        if page.table:
            table = Table(box=None, padding=(0, 0, 0, 2))
            for name in page.table.frame:
                table.add_column(name, justify="right", overflow="fold")
            for row in page.table.rows():
                table.add_row(*row)
            console.print(table)
            if (hidden := len(page.table.frame) - table.row_count) > 0:
                console.print(f"  and {hidden} more rows", style="dim")
    else:
        console.print(f"{study}: no solution", style="bold red")
    for note in summary["notes"]:
        console.print(f"note: {note}", style="dim", soft_wrap=True)
    if out is not None:
        page_file = out / "report.html"
        console.print(
            f"Wrote {page_file if report and page_file.is_file() else out}", soft_wrap=True
        )
    elif result.solved:
        console.print("Add --out DIR to keep the tables and the report.", style="dim")
