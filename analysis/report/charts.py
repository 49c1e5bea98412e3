"""Charts that several reports draw."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from analysis.report.page import Chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS, _MOST_COLUMNS = 150, 744


def by_hour(axes: "Axes", values: "pd.Series[float]", **style: Any) -> None:
    """Draw values indexed by hour as steps, since each holds for its whole period."""
    hours = values.index.to_numpy()
    edges = np.append(hours, hours[-1] + 1) - 0.5
    axes.stairs(values.to_numpy(), edges, **{"baseline": None, "linewidth": 1.8, **style})
    hour_axis(axes, hours)


def band_by_hour(
    axes: "Axes", low: "pd.Series[float]", high: "pd.Series[float]", **style: Any
) -> None:
    by_hour(axes, high, baseline=low.to_numpy(), fill=True, alpha=0.18, linewidth=0, **style)
    axes.use_sticky_edges = False


def hour_axis(axes: "Axes", hours: np.ndarray) -> None:
    axes.set(xlabel="hour", xlim=(hours.min() - 0.5, hours.max() + 0.5))
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)


def bus_hour_map(
    table: pd.DataFrame, column: str, label: str, caption: str, centred: bool = False
) -> list[Chart]:
    """`column` by bus and hour; `centred` puts zero at white. There is none of a single hour, or
    of more buses or hours than can be told apart."""
    buses = table["bus"].unique()
    if len(buses) > _MOST_ROWS or not 1 < len(table) // len(buses) <= _MOST_COLUMNS:
        return []
    grid = table.pivot(index="bus", columns="hour", values=column).loc[buses]

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        values = grid.to_numpy(dtype=float)
        low, high = np.nanmin(values), np.nanmax(values)
        if centred:
            high = max(-low, high, 1e-3)
            low = -high
        hours = grid.columns.to_numpy()
        image = axes.imshow(
            values,
            aspect="auto",
            interpolation="nearest",
            cmap="RdBu_r" if centred else "viridis",
            vmin=low,
            vmax=max(high, low + 1e-3),
            extent=(hours[0] - 0.5, hours[-1] + 0.5, len(buses) - 0.5, -0.5),
        )
        ticks = np.unique(np.linspace(0, len(buses) - 1, min(len(buses), 30)).round().astype(int))
        axes.set_yticks(ticks, [str(bus) for bus in buses[ticks]], fontsize=8)
        axes.set_ylabel("bus")
        axes.grid(False)
        hour_axis(axes, hours)
        figure.colorbar(image, label=label, pad=0.015)

    return [Chart(draw, caption, float(np.clip(1.4 + 0.12 * len(buses), 2.2, 5)), "bus_by_hour")]
