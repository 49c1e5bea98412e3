"""Step charts of a feeder's schedules."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from analysis.report.page import GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def steps(axes: "Axes", kw: Any, step_hours: float, **style: Any) -> None:
    edges = np.arange(len(kw) + 1) * step_hours
    axes.stairs(np.asarray(kw), edges, **{"baseline": None, "linewidth": 1.4, **style})
    axes.set_xlim(0, edges[-1])


def schedules(axes: "Axes", rows: pd.DataFrame, step_hours: float) -> None:
    """One item's power under each scheme, over what it would be with no flexibility."""
    for index, (name, own) in enumerate(rows.groupby("scheme", sort=False)):
        if not index:
            style = {"color": GREY, "linestyle": ":", "zorder": 3, "label": "no flexibility"}
            steps(axes, own["baseline_kw"], step_hours, **style)
        steps(axes, own["kw"], step_hours, color=f"C{index}", label=f"scheme {name}")


def legend(figure: "Figure") -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=min(len(labels), 5))
    figure.supxlabel("hours from the start", fontsize="medium")
