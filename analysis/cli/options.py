"""The arguments that several commands share. A default of None leaves the study's own value."""

from pathlib import Path
from typing import Annotated, Any

import typer


def table(holds: str) -> Any:
    return typer.Option(metavar="FILE", help=f"Table: {holds}.")


StudyName = Annotated[
    str,
    typer.Argument(
        metavar="STUDY",
        help="A case file (.m, .mat, .py, .json), a study folder, a bundled example, or the name "
        "of a PYPOWER case.",
    ),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write the tables and report to this folder.")
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Leave out report.html.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Print nothing but errors.")]
StepHours = Annotated[
    float | None,
    typer.Option(metavar="H", help="Length of a period. Default: 1, or what the times say."),
]
LoadScale = Annotated[float | None, typer.Option(metavar="X", help="Multiply every load by X.")]
TimeLimit = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Stop then, with the best answer so far.")
]
Solver = Annotated[
    str | None, typer.Option(metavar="NAME", help="Any solver that Pyomo knows. Default: HiGHS.")
]

Model = Annotated[str | None, typer.Option(metavar="ac|dc", help="Network model. Default: ac.")]
ReactiveCost = Annotated[
    float | None,
    typer.Option(metavar="K", help="Price reactive power at the profit rate K. Default: 0."),
]
Circle = Annotated[
    bool | None, typer.Option("--circle/--no-circle", help="Keep P² + Q² within Smax².")
]
Lpf = Annotated[
    float | None, typer.Option(metavar="X", help="Set every shifting bid's participation factor.")
]
AcMethod = Annotated[
    str | None,
    typer.Option(
        metavar="follow|ipopt|stacked",
        help="AC method: follow the optimum from hour to hour (default), send every solve to "
        "Ipopt, or give Ipopt the whole horizon at once.",
    ),
]
Ipopt = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="An Ipopt option, such as linear_solver=ma57."),
]
Losses = Annotated[
    bool | None, typer.Option("--losses/--no-losses", help="Add marginal losses to the DC model.")
]
ReferenceBus = Annotated[
    int | None,
    typer.Option(metavar="BUS", help="Reference for the parts of a price. Default: load-weighted."),
]

Profile = Annotated[Path | None, table("load by hour")]
Availability = Annotated[Path | None, table("wind and sun by hour")]
Offers = Annotated[Path | None, table("offers in place of gencost")]
ShiftingBids = Annotated[Path | None, table("demand-shifting bids")]
DemandBids = Annotated[Path | None, table("price-sensitive demand")]
Units = Annotated[Path | None, table("ramps, ratings and commitment data")]
