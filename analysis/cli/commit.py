from pathlib import Path
from typing import Annotated

import typer

from analysis.cli import options
from analysis.cli.terminal import solve

ShiftPenalty = Annotated[
    str | None,
    typer.Option(
        metavar="W",
        help="Let shiftable loads move, at W per MWh moved. A list, 0,10,20, runs each.",
    ),
]
Nonnegative = Annotated[
    bool | None,
    typer.Option("--nonnegative/--no-nonnegative", help="Keep every price at or above zero."),
]
Gap = Annotated[
    float | None,
    typer.Option(metavar="FRACTION", help="Stop this close to the optimum. Default: 0.001."),
]
Segments = Annotated[
    int | None, typer.Option(metavar="N", help="Pieces for a polynomial cost. Default: 4.")
]
PriceRanges = Annotated[
    bool | None,
    typer.Option("--price-ranges/--no-price-ranges", help="Give each price's least and greatest."),
]
AcCheck = Annotated[
    bool | None,
    typer.Option("--ac-check/--no-ac-check", help="Clear the committed schedule in AC as well."),
]
Method = Annotated[
    str | None,
    typer.Option(
        metavar="prices-first|kkt",
        help="For --nonnegative: find a certified schedule first and then prove it (default), or "
        "use the paper's decomposition alone.",
    ),
]


def command(
    study: options.StudyName,
    out: options.Out = None,
    shift_penalty: ShiftPenalty = None,
    nonnegative: Nonnegative = None,
    gap: Gap = None,
    time_limit: options.TimeLimit = None,
    segments: Segments = None,
    price_ranges: PriceRanges = None,
    ac_check: AcCheck = None,
    method: Method = None,
    solver: options.Solver = None,
    step_hours: options.StepHours = None,
    load_scale: options.LoadScale = None,
    profile: options.Profile = None,
    availability: options.Availability = None,
    offers: options.Offers = None,
    units: options.Units = None,
    reserves: Annotated[Path | None, options.table("spinning and operating reserve")] = None,
    shiftable_loads: Annotated[Path | None, options.table("loads that may be moved")] = None,
    no_report: options.NoReport = False,
    quiet: options.Quiet = False,
) -> None:
    """Commit units on the DC network, and shift load to keep prices non-negative."""
    solve("commit", locals())
