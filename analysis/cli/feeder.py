from pathlib import Path
from typing import Annotated

import typer

from analysis.cli import options
from analysis.cli.terminal import solve

FeederName = Annotated[
    str | None,
    typer.Argument(
        metavar="STUDY", help="A study folder, a bundled example, or an OpenDSS master file."
    ),
]
ReserveBasis = Annotated[
    str | None,
    typer.Option(
        metavar="capacity|energy",
        help="A period's reserve usage is its largest excess (default), or its mean excess.",
    ),
]
StepHours = Annotated[
    float | None,
    typer.Option(metavar="H", help="Length of an interval. Default: 1, or what the times say."),
]
PeriodHours = Annotated[
    float | None, typer.Option(metavar="H", help="Length of a pricing period. Default: 1.")
]
RealTime = Annotated[
    bool | None,
    typer.Option("--real-time/--day-ahead", help="Schedule one pricing period after another."),
]
RevenueNeutral = Annotated[
    bool | None,
    typer.Option(
        "--revenue-neutral/--no-revenue-neutral",
        help="Shift each later scheme's base price until it costs what the first does.",
    ),
]
Substation = Annotated[
    str | None,
    typer.Option(metavar="BUS", help="Default: the first line's from, or OpenDSS's source bus."),
]
Network = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="An OpenDSS master file. It is a script, and it is run."),
]


def command(
    study: FeederName = None,
    out: options.Out = None,
    reserve_basis: ReserveBasis = None,
    step_hours: StepHours = None,
    period_hours: PeriodHours = None,
    real_time: RealTime = None,
    revenue_neutral: RevenueNeutral = None,
    substation: Substation = None,
    network: Network = None,
    lines: Annotated[Path | None, options.table("lines and their limits")] = None,
    devices: Annotated[Path | None, options.table("loads and renewables")] = None,
    profiles: Annotated[Path | None, options.table("their factors by interval")] = None,
    tariff: Annotated[Path | None, options.table("the substation's price schemes")] = None,
    solver: options.Solver = None,
    time_limit: options.TimeLimit = None,
    no_report: options.NoReport = False,
    quiet: options.Quiet = False,
) -> None:
    """Schedule a three-phase feeder's flexible loads under substation tariffs."""
    solve("feeder", locals())
