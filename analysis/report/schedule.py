"""Which units run, and what they earn: for any market that was cleared on a schedule."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from analysis.report.charts import hour_axis
from analysis.report.page import BLUE, Chart, Section, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def schedule_figures(tables: dict[str, pd.DataFrame], summary: Any) -> list[tuple[str, str]]:
    running = tables["generators"].groupby("hour")["on"].sum()
    counts = " to ".join(map(str, sorted({running.min(), running.max()})))
    figures = [
        ("units on", f"{counts} of {len(tables['profits'])}"),
        ("make-whole payments", f"{summary['make_whole']:,.2f}"),
    ]
    if summary.get("gap") is not None and summary["gap"] != summary.get("relaxation", {}).get(
        "gap"
    ):
        figures.append(("gap, proved", f"{summary['gap']:.3%}"))
    elif (gap := summary.get("commitment", {}).get("estimated_gap")) is not None:
        figures.append(("gap, estimated", f"{gap:.3%}"))
    return figures


def schedule_section(tables: dict[str, pd.DataFrame], summary: Any) -> Section:
    profits = tables["profits"]
    on = tables["generators"].pivot(index="gen", columns="hour", values="on").loc[profits["gen"]]
    hours_on = on.sum(axis=1)
    always, never = hours_on == on.shape[1], hours_on == 0
    switched = on.loc[hours_on[~always & ~never].sort_values(ascending=False, kind="stable").index]

    def draw(figure: "Figure") -> None:
        from matplotlib.colors import ListedColormap

        axes, hours = figure.subplots(), on.columns.to_numpy()
        edges = hours[0] - 0.5, hours[-1] + 0.5, len(switched) - 0.5, -0.5
        colours = ListedColormap(["#eef1f4", BLUE])
        axes.imshow(switched, colours, aspect="auto", interpolation="nearest", extent=edges)
        ticks = np.unique(np.linspace(0, len(switched) - 1, 30).round().astype(int))
        axes.set_yticks(ticks, [str(gen) for gen in switched.index[ticks]], fontsize=8)
        axes.set_ylabel("gen")
        axes.grid(False)
        hour_axis(axes, hours)

    blocks: list[Chart | Table] = []
    if len(switched):
        height_in = float(np.clip(1.2 + 0.14 * len(switched), 1.6, 5))
        blocks.append(Chart(draw, "The units that switch. Blue is on.", height_in))
    ran = profits[profits["hours_on"] > 0]
    blocks.append(Table(ran.sort_values("profit", kind="stable")))
    text = (
        f"Units on throughout: {always.sum()}. Off throughout: {never.sum()}. Switched: "
        f"{len(switched)}. Prices take the schedule as given, so they need not cover a unit's "
        f"no-load and start-up costs. It takes {summary['make_whole']:,.2f} to make good the "
        "losses, which the table lists first."
    )
    return Section("Which units run", text, blocks)
