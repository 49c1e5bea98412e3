"""The commands that solve a study. `given` holds their declared tables and settings."""

from pathlib import Path
from typing import Annotated, Any

import typer

from analysis.cli.options import Out, StudyName
from analysis.cli.terminal import solve


def clear(study: StudyName, out: Out = None, **given: Any) -> None:
    """Clear the market over the horizon, in AC or DC."""
    solve("clear", study, out, **given)


def compare(study: StudyName, out: Out = None, **given: Any) -> None:
    """Clear the market in AC and in DC, and compare the prices."""
    solve("compare", study, out, **given)


def sweep(
    study: StudyName,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Store the runs here, or resume. Default: STUDY-sweep."),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Local processes. Default: all cores, for a long batch."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    **given: Any,
) -> None:
    """Run a batch over the load participation factor."""
    out = out or Path(f"{Path(study).resolve().stem}-sweep")
    solve("sweep", study, out, workers=workers, scheduler=scheduler, **given)


def explain(study: StudyName, out: Out = None, **given: Any) -> None:
    """Split each congested line's DC price into its causes."""
    solve("explain", study, out, **given)


def commit(study: StudyName, out: Out = None, **given: Any) -> None:
    """Commit units on the DC network, and shift load to keep prices non-negative."""
    solve("commit", study, out, **given)


def equilibrium(study: StudyName, out: Out = None, **given: Any) -> None:
    """Find the distribution companies' equilibrium, and prove it."""
    solve("equilibrium", study, out, **given)


def feeder(
    study: Annotated[
        str | None,
        typer.Argument(
            metavar="STUDY", help="A study folder, a bundled example, or an OpenDSS master file."
        ),
    ] = None,
    out: Out = None,
    network: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="An OpenDSS master file. It is a script, and it is run."),
    ] = None,
    **given: Any,
) -> None:
    """Schedule a three-phase feeder's flexible loads under substation tariffs."""
    solve("feeder", study, out, network=network, **given)


COMMANDS = (clear, compare, sweep, explain, commit, equilibrium, feeder)
