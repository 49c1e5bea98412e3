"""Figures for many days, where a line for each hour can no longer be read."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analysis.report.page import BLUE, GREY, ORANGE, Chart, Section
from cases.arrays import Ints
from cases.study.days import number_days

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONGEST_LINE_H = 7 * 24


def is_many_days(periods: int, step_hours: float) -> bool:
    return periods * step_hours > _LONGEST_LINE_H and periods > 48


def days_of(periods: int, step_hours: float) -> Ints:
    """Each period's day, by 24 hours from the start."""
    return number_days(None, periods, step_hours)


def calendar(
    values: "pd.Series[float]", step_hours: float, label: str, caption: str, name: str
) -> Chart:
    """One value for each period, by day and by time of day."""
    day = days_of(len(values), step_hours)
    within = pd.Series(day).groupby(day).cumcount()
    grid = pd.Series(values.to_numpy(), [within, day]).unstack()

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        low, high = np.nanpercentile(grid, [0.5, 99.5])
        edges = 0.5, grid.shape[1] + 0.5, len(grid) * step_hours, 0
        scale = {"vmin": low, "vmax": max(high, low + 0.01), "interpolation": "nearest"}
        image = axes.imshow(grid, aspect="auto", extent=edges, **scale)
        axes.set(xlabel="day", ylabel="hours into the day", yticks=range(0, 25, 6))
        axes.locator_params(axis="x", integer=True)
        axes.grid(False)
        figure.colorbar(image, label=label, extend="both", pad=0.015)

    return Chart(draw, caption, 2.8, name)


def prices_over_days(buses: pd.DataFrame, step_hours: float) -> Section:
    hourly, weight = buses.groupby("hour")["lmp_p"], buses["load_mw"].clip(lower=0) + 1e-12
    weight = weight.where(buses["lmp_p"].notna())
    mean = (weight * buses["lmp_p"]).groupby(buses["hour"]).sum() / weight.groupby(
        buses["hour"]
    ).sum()
    curves = {"dearest bus": (hourly.max(), ORANGE), "load-weighted": (mean, BLUE)}
    curves["cheapest bus"] = hourly.min(), GREY

    def draw(figure: "Figure") -> None:
        axes, edges = figure.subplots(), np.linspace(0, 100, len(mean) + 1)
        for label, (prices, colour) in curves.items():
            falling = np.sort(prices)[::-1]
            axes.stairs(falling, edges, baseline=None, label=label, color=colour, lw=1.8)
        axes.set(
            xlabel="% of the time that the price is higher", ylabel="per MWh", xlim=(-0.5, 100)
        )
        axes.legend()

    caption = "The load-weighted price, by day and time of day."
    return Section(
        "Prices over the days",
        "",
        [
            Chart(draw, "Price duration curves, each sorted on its own.", name="price_duration"),
            calendar(mean, step_hours, "per MWh", caption, "calendar"),
        ],
    )
