from pathlib import Path
from typing import Annotated

import typer

from analysis.cli import options
from analysis.cli.terminal import solve


def command(
    study: options.StudyName,
    lpf: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="0,0.02,0.04 or first:last:step. Default: 0:0.1:0.02."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Store the runs here, or resume. Default: STUDY-sweep."),
    ] = None,
    bus: Annotated[
        str | None, typer.Option(metavar="LIST|all", help="Make a shifting bid at these buses.")
    ] = None,
    price: Annotated[float | None, typer.Option(metavar="X", help="Every bid's price.")] = None,
    slope: Annotated[float | None, typer.Option(metavar="X", help="Every bid's slope.")] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=V1,V2",
            help="Another axis: model, price, slope, reactive_cost or load_scale.",
        ),
    ] = None,
    each_bus: Annotated[
        bool | None, typer.Option("--each-bus", help="Let one bus bid at a time.")
    ] = None,
    each_day: Annotated[
        bool | None, typer.Option("--each-day", help="Clear each day of the profile on its own.")
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Local processes. Default: all cores, for a long batch."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    model: options.Model = None,
    reactive_cost: options.ReactiveCost = None,
    circle: options.Circle = None,
    losses: options.Losses = None,
    reference_bus: options.ReferenceBus = None,
    method: options.AcMethod = None,
    ipopt: options.Ipopt = None,
    step_hours: options.StepHours = None,
    load_scale: options.LoadScale = None,
    profile: options.Profile = None,
    availability: options.Availability = None,
    offers: options.Offers = None,
    shifting_bids: options.ShiftingBids = None,
    demand_bids: options.DemandBids = None,
    units: options.Units = None,
    no_report: options.NoReport = False,
    quiet: options.Quiet = False,
) -> None:
    """Run a batch over the load participation factor."""
    out = out or Path(f"{Path(study).resolve().stem}-sweep")
    solve("sweep", locals())
