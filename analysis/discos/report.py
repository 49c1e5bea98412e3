"""The report of the distribution companies' equilibrium."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analysis.clearing.binding_limits import binding_limits, hour_ranges
from analysis.report.charts import bus_hour_map, by_hour, hour_axis
from analysis.report.page import BLUE, GREEN, GREY, ORANGE, RED, Chart, Page, Section, Table
from cases.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 12
_SOURCES = {"market_mw": ("market", BLUE), "dg_mw": ("DG", ORANGE)}
_SOURCES |= {"interrupted_mw": ("interrupted", RED)}


def page(result: Result) -> Page:
    summary = result.summary
    labels = {
        "operating cost": "operating_cost",
        "cost of strategy": "cost_of_strategy",
        "cost of purchases": "purchase_cost",
        "payment to generators": "generator_payment",
        "merchandise surplus": "merchandise_surplus",
    }
    figures = [
        (label, f"{summary[key]:z,.2f}")
        for label, key in labels.items()
        if summary[key] is not None
    ]
    title, table = (
        "Distribution companies' equilibrium",
        result.discos[["disco", "profit", "regret"]],
    )
    return Page(
        title,
        _finding(result),
        figures,
        lambda: _sections(result),
        Table(table, {"regret": ",.4f"}),
    )


def _finding(result: Result) -> str:
    summary, discos = result.summary, result.discos
    if result.status == "optimal":
        return (
            "No Disco can gain by changing its own DG: this is an equilibrium. The Discos generate "
            f"{summary['dg_mwh']:z,.2f} MWh, and {summary['interrupted_mwh']:z,.2f} MWh of their "
            "load is interrupted."
        )
    worst = discos.loc[discos["regret"].idxmax()]
    if worst["exact"]:
        return f"This is no equilibrium: {worst['disco']} could gain {worst['regret']:,.3f} alone."
    most = discos["regret"].max()
    bound = f"no Disco can gain more than {most:,.2f}" if np.isfinite(most) else "no bound is known"
    return f"This point is not proven to be an equilibrium; {bound}."


def _sections(result: Result) -> Iterator[Section]:
    columns = ["disco", "retail_revenue", "purchase_cost", "dg_cost", "profit", "regret"]
    yield Section(
        "Profits",
        "Regret is the most that a Disco could add to its profit by any other schedule of its own "
        "DG, with the others' unchanged and the market cleared again.",
        [Table(_spelled(result.discos[columns]), {"regret": ",.4f"}, most=50)],
    )
    yield _acquisition(result)
    yield _prices(result)
    if len(result.profit_curves):
        yield _curves(result)
    yield _comparison(result)


def _spelled(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=lambda name: name.replace("_", " ").replace("dg", "DG"))


def _rows(panels: int) -> int:
    return -(-min(panels, _MOST_PANELS) // 3)


def _panels(figure: "Figure", count: int) -> "list[Axes]":
    count = min(count, _MOST_PANELS)
    return [figure.add_subplot(_rows(count), min(count, 3), k + 1) for k in range(count)]


def _first_of(count: int) -> str:
    return f" The first {_MOST_PANELS} of {count} are shown." if count > _MOST_PANELS else ""


def _acquisition(result: Result) -> Section:
    groups = result.acquisition.groupby("disco", sort=False)

    def draw(figure: "Figure") -> None:
        for axes, (name, rows) in zip(_panels(figure, len(groups)), groups):
            hourly = rows.groupby("hour")[list(_SOURCES)].sum()
            base = np.zeros(len(hourly))
            for column, (label, colour) in _SOURCES.items():
                axes.bar(hourly.index, hourly[column], 0.85, bottom=base, color=colour, label=label)
                base = base + np.maximum(hourly[column].to_numpy(), 0)
            axes.set(title=str(name), ylabel="MW")
            axes.set_ylim(top=1.05 * max(base.max(), 1e-3))
            hour_axis(axes, hourly.index.to_numpy())
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)

    energy = result.summary["step_hours"] * groups[["load_mw", *_SOURCES]].sum()
    energy.columns = ["load MWh", *(f"{label} MWh" for label, _ in _SOURCES.values())]
    caption = "Each Disco's load, by source. A negative purchase is a sale." + _first_of(
        len(groups)
    )
    chart = Chart(draw, caption, 0.5 + 2.5 * _rows(len(groups)))
    return Section("Where each Disco gets its energy", "", [chart, Table(energy.reset_index())])


def _prices(result: Result) -> Section:
    every = result.comparison_acquisition
    styles = {
        "no DG or IL": (GREY, ":"),
        "separate hours": (GREEN, "--"),
        "price taking": (ORANGE, "--"),
        "DG and IL": (BLUE, "-"),
    }
    groups = every[every["case"].isin(list(styles))].groupby("disco", sort=False)

    def draw(figure: "Figure") -> None:
        for axes, (name, rows) in zip(_panels(figure, len(groups)), groups):
            weight = rows["load_mw"].abs() + 1e-9
            sums = pd.DataFrame({"paid": weight * rows["lmp_p"], "weight": weight})
            sums = sums.groupby([rows["case"], rows["hour"]]).sum()
            for case, (colour, line) in styles.items():
                if case in sums.index:
                    price = (sums["paid"] / sums["weight"])[case]
                    label = "this result" if case == "DG and IL" else case
                    by_hour(axes, price, color=colour, linestyle=line, linewidth=1.4, label=label)
            axes.set(title=str(name), ylabel="per MWh")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)

    caption = "The price at each Disco's buses, weighted by its load." + _first_of(len(groups))
    blocks: list[Chart | Table] = [
        Chart(draw, caption, 0.5 + 2.5 * _rows(len(groups))),
        *bus_hour_map(result.buses, "lmp_p", "price per MWh", "Price by bus and hour."),
    ]
    limits = binding_limits(result)
    limits = limits[~limits["limit"].isin(["PMAX", "PMIN"])]
    if not len(limits):
        return Section("Prices", "No line or ramp limit binds.", blocks)
    blocks.append(Table(limits.assign(hours=limits["hours"].map(hour_ranges)), most=12))
    return Section("Prices", "The table lists the lines and ramps that bind.", blocks)


def _curves(result: Result) -> Section:
    groups = result.profit_curves.groupby("dg")
    point = "equilibrium" if result.status == "optimal" else "this result"

    def draw(figure: "Figure") -> None:
        for axes, (_, rows) in zip(_panels(figure, len(groups)), groups):
            chosen, first = rows[rows["chosen"]], rows.iloc[0]
            axes.plot(rows["dg_mw"], rows["profit"], color=BLUE)
            axes.plot(chosen["dg_mw"], chosen["profit"], "o", color=RED, label=point)
            title = f"{first['disco']}, bus {first['bus']}, hour {first['hour']}"
            axes.set(title=title, xlabel="DG output, MW", ylabel="profit")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center")

    caption = "Profit over the horizon, as one DG's output changes in one hour."
    return Section(
        "Profit against own DG",
        "The market is cleared again at every point. Each curve is one slice of a Disco's choices; "
        "its regret covers all of them.",
        [Chart(draw, caption + _first_of(len(groups)), 0.5 + 2.5 * _rows(len(groups)))],
    )


def _comparison(result: Result) -> Section:
    money = ["operating_cost", "generator_payment", "purchase_cost", "merchandise_surplus"]
    totals = result.comparison[["case", "status", *money, "max_regret"]]
    rows = result.comparison_discos
    profits = rows.pivot(index="disco", columns="case", values="profit")
    profits = profits.loc[rows["disco"].unique(), rows["case"].unique()].reset_index()
    text = (
        "The totals of each case, and then each Disco's profit. “DG and IL” is this result. "
        "“Separate hours” drops the ramp limits. “Price taking” runs each DG wherever the price "
        "covers its cost, which is the cheapest outcome for the system"
    )
    if (cost := result.summary["cost_of_strategy"]) is not None:
        text += f": strategy adds {cost:z,.2f} to it"
    blocks = [Table(_spelled(totals)), Table(profits, most=50)]
    return Section("What DG, interruption, ramps and strategy change", text + ".", blocks)
