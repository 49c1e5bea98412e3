from analysis.cli import options
from analysis.cli.terminal import solve


def command(
    study: options.StudyName,
    out: options.Out = None,
    lpf: options.Lpf = None,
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
    """Clear the market in AC and in DC, and compare the prices."""
    solve("compare", locals())
