from typing import Annotated

import typer

from analysis.cli import options
from analysis.cli.terminal import solve

Ratio = Annotated[
    str | None,
    typer.Option(
        metavar="R",
        help="Set every demand bid's share of its bus's load. A list (0,0.5,1 or 0:1:0.25) "
        "sweeps it.",
    ),
]


def command(
    study: options.StudyName,
    out: options.Out = None,
    ratio: Ratio = None,
    lpf: options.Lpf = None,
    reference_bus: options.ReferenceBus = None,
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
    """Split each congested line's DC price into its causes."""
    solve("explain", locals())
