"""The report of one cleared market, AC or DC."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from analysis.clearing.binding_limits import binding_limits, bus_label, hour_ranges
from analysis.report.charts import band_by_hour, bus_hour_map, by_hour
from analysis.report.days import calendar, is_many_days, prices_over_days
from analysis.report.dispatch import dispatch_section
from analysis.report.page import BLUE, GREY, ORANGE, Chart, Page, Section, Table
from cases.formats.case_files import read_case
from cases.results.result import Result
from cases.study import Study, build_study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNIT_RANGE = ("PMAX", "PMAX with reserve", "PMIN")


def page(result: Result) -> Page:
    summary, prices = result.summary, result.buses["lmp_p"]
    figures = [
        ("objective", f"{result.objective:z,.2f}"),
        ("price per MWh", f"{prices.min():z,.2f} to {prices.max():z,.2f}"),
        ("consumers pay", f"{summary['settlement']['consumer_payment']:z,.2f}"),
        ("operator's surplus", f"{summary['settlement']['operator_surplus']:z,.2f}"),
    ]
    if (result.bids["kind"] == "shifting").any():
        figures += [(f"MWh {n}", f"{summary[f'{n}_mwh']:,.3f}") for n in ("shifted", "unserved")]
    title = f"Day-ahead {summary['model'].upper()} market"
    return Page(title, _finding(result), figures, lambda: _sections(result))


def _finding(result: Result) -> str:
    buses, summary = result.buses, result.summary
    peak = buses.loc[buses["lmp_p"].idxmax()]
    when = f" in hour {peak['hour']}" if summary["periods"] > 1 else ""
    sentence = f"The price peaks at {peak['lmp_p']:z,.2f} at {bus_label(peak)}{when}"
    branches = result.branches[result.branches["hour"] == peak["hour"]]
    congested = branches[branches["shadow_price"] > 1e-3 * max(abs(peak["lmp_p"]), 1)]
    lines = [f"{line.from_bus}–{line.to_bus}" for line in congested.itertuples()]
    if len(lines) == 1:
        sentence += f", while line {lines[0]} is congested"
    elif lines:
        named = f"lines {', '.join(lines[:-1])} and {lines[-1]}"
        sentence += f", while {named if len(lines) <= 3 else f'{len(lines)} lines'} are congested"
    bids = result.bids[result.bids["kind"] == "shifting"]
    if summary["shifted_mwh"] < 1e-4:
        return sentence + ("; no shifting bid clears." if len(bids) else ".")
    cleared = bids.merge(buses[["hour", "bus", "lmp_p"]])
    paid = (cleared["p_mw"] * cleared["lmp_p"]).sum() / cleared["p_mw"].sum()
    hourly = cleared.groupby("hour")["p_mw"].sum()
    hours = hourly.index[hourly > 1e-3 * hourly.max()].tolist()
    return (
        f"{sentence}; {summary['shifted_mwh']:,.2f} MWh of shifting demand clears in "
        f"hour{'s' * (len(hours) > 1)} {hour_ranges(hours)}, at an average of {paid:z,.2f}."
    )


def _sections(result: Result) -> Iterator[Section]:
    periods, step = result.summary["periods"], result.summary["step_hours"]
    if is_many_days(periods, step):
        yield prices_over_days(result.buses, step)
    elif periods > 1:
        yield _prices(result)
    yield dispatch_section(read_case(result.inputs.case), result.tables, step)
    if periods > 1 and (len(result.bids) or is_many_days(periods, step)):
        yield _demand(result, build_study(result.inputs))
    caption = "Real-power price by bus and hour, in the case's order."
    dearest = result.buses.nlargest(5, "lmp_p")
    columns = [
        "hour",
        "bus",
        "name",
        "lmp_p",
        "energy",
        "loss",
        "congestion",
        "voltage",
        "unique_p",
    ]
    yield Section(
        "Where power is dear",
        "The table splits the five highest prices into their parts.",
        [
            *bus_hour_map(result.buses, "lmp_p", "price per MWh", caption),
            Table(dearest[[name for name in columns if name in dearest]]),
        ],
    )
    yield _limits(result)
    yield _settlement(result)


def _demand(result: Result, study: Study) -> Section:
    bids = study.bids
    cleared = result.buses.groupby("hour")["load_mw"].sum()
    taking = pd.Series((study.fixed_mw.sum(axis=1) + bids.taken_mw.sum(axis=1)), cleared.index)
    at_bids = result.buses[result.buses["bus"].isin(result.bids["bus"])]
    local = at_bids.groupby("hour")["load_mw"].sum()

    def draw(figure: "Figure") -> None:
        numbers = at_bids["bus"].unique()
        place = f"Bus {numbers[0]}" if len(numbers) == 1 else f"The {len(numbers)} bidding buses"
        for axes, title, load in zip(
            figure.subplots(1, 2), (place, "Whole system"), (local, cleared)
        ):
            by_hour(axes, load + taking - cleared, color=GREY, linestyle="--", label="without bids")
            by_hour(axes, load, color=BLUE, label="as cleared")
            axes.set(title=title, ylabel="MW")
        axes.legend(loc="lower center")

    text = f"Demand peaks at {cleared.max():,.1f} MW in hour {cleared.idxmax()}."
    if len(bids):
        text += f" Without the bids it would peak at {taking.max():,.1f} MW."
    if is_many_days(study.periods, study.step_hours):
        caption = "Demand as cleared, by day and time of day."
        return Section(
            "Demand", text, [calendar(cleared, study.step_hours, "MW", caption, "demand")]
        )
    return Section("Demand", text, [Chart(draw, "What the bids do to demand.")])


def _prices(result: Result) -> Section:
    buses = result.buses
    bidding = buses[buses["bus"].isin(result.bids["bus"])] if len(result.bids) else buses
    focus = bidding.loc[bidding["lmp_p"].idxmax(), "bus"]
    kinds = {"lmp_p": ("Real power", "per MWh"), "lmp_q": ("Reactive power", "per MVArh")}
    kinds = {column: kind for column, kind in kinds.items() if column in buses}

    def draw(figure: "Figure") -> None:
        panels = figure.subplots(1, len(kinds), squeeze=False)[0]
        for axes, (column, (title, unit)) in zip(panels, kinds.items()):
            hourly = buses.groupby("hour")[column]
            band_by_hour(axes, hourly.min(), hourly.max(), color=BLUE, label="all buses")
            by_hour(axes, hourly.median(), color=BLUE, label="median bus")
            at_focus = buses[buses["bus"] == focus].set_index("hour")[column]
            by_hour(axes, at_focus, color=ORANGE, label=f"bus {focus}")
            axes.set(title=title, ylabel=unit)
        panels[-1].legend()

    caption = f"Prices by hour. Bus {focus} has the highest peak" + " of the bidding buses" * bool(
        len(result.bids)
    )
    return Section("Prices by hour", "", [Chart(draw, caption + ".", name="prices")])


def _limits(result: Result) -> Section:
    limits = binding_limits(result)
    limits["hours"] = limits["hours"].map(hour_ranges)
    ordinary = limits["limit"].isin(_UNIT_RANGE)
    text = (
        "“Worth” is what the objective would fall by, at the margin, if the limit were eased by "
        "one unit in every hour. A binding line or ramp can lift a price above every offer, or "
        "push it below zero."
    )
    if ordinary.all():
        text = "No line, voltage, ramp or reactive limit binds"
        text += " before an outage." if "security" in result.tables else "."
    tables = [Table(limits[~ordinary], most=20), Table(limits[ordinary], most=6)]
    return Section("Limits that bind", text, [table for table in tables if len(table.frame)])


def _settlement(result: Result) -> Section:
    table = result.settlement
    money = ["energy_mwh", "real", "reactive", "total"]
    if result.summary["model"] == "dc":
        money = ["energy_mwh", "total"]
    if "reserve" in table:
        money = list(dict.fromkeys(["energy_mwh", "real", *money[1:-1], "reserve", "total"]))
    parties = table.groupby("party", sort=False)[money].sum().reset_index()
    largest = table[table["party"] != "operator"].sort_values("total", key=abs, ascending=False)
    return Section(
        "Settlement",
        "What each party receives over the horizon, and then the largest single parties. A payment "
        "is negative. The operator's energy is the network's losses.",
        [Table(parties), Table(largest[["party", "id", "bus", *money]], most=10)],
    )
