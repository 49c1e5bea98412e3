from pathlib import Path
from typing import Annotated

import typer

from analysis.cli import options
from analysis.cli.terminal import solve

Method = Annotated[
    str | None,
    typer.Option(
        metavar="best-response|complementarity",
        help="Iterate exact best responses (default), or solve the Discos' KKT equations as the "
        "paper does. Either way, regret is the judge.",
    ),
]
TimeLimit = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        help="Stop then, with the best point so far and a bound on its regret. Default: 600.",
    ),
]


def command(
    study: options.StudyName,
    out: options.Out = None,
    method: Method = None,
    time_limit: TimeLimit = None,
    lpf: options.Lpf = None,
    reference_bus: options.ReferenceBus = None,
    step_hours: options.StepHours = None,
    load_scale: options.LoadScale = None,
    discos: Annotated[Path | None, options.table("whose load each bus is")] = None,
    dg: Annotated[Path | None, options.table("the Discos' distributed generation")] = None,
    interruptible: Annotated[Path | None, options.table("interruptible load")] = None,
    profile: options.Profile = None,
    availability: options.Availability = None,
    offers: options.Offers = None,
    shifting_bids: options.ShiftingBids = None,
    demand_bids: options.DemandBids = None,
    units: options.Units = None,
    no_report: options.NoReport = False,
    quiet: options.Quiet = False,
) -> None:
    """Find the distribution companies' equilibrium, and prove it."""
    solve("equilibrium", locals())
