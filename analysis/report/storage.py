"""What each store did and earned, for any report of one market."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analysis.report.charts import by_hour
from analysis.report.page import BLUE, GREY, ORANGE, Chart, Section, Table
from opf.model.tolerances import NEAR_LIMIT_MW

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 12


def storage_figures(tables: dict[str, pd.DataFrame]) -> list[tuple[str, str]]:
    profits = tables["storage_profits"]
    return [
        ("MWh from storage", f"{profits['discharged_mwh'].sum():z,.2f}"),
        ("stores' profit", f"{profits['profit'].sum():z,.2f}"),
    ]


def storage_section(tables: dict[str, pd.DataFrame]) -> Section:
    profits = tables["storage_profits"].sort_values("profit", ascending=False, kind="stable")
    hours = tables["storage"].merge(tables["buses"][["hour", "bus", "lmp_p"]])
    shown = profits.head(_MOST_PANELS).sort_values("storage")
    across = min(len(shown), 2 if hours["hour"].max() <= 72 else 1)
    down = -(-len(shown) // across)

    def draw(figure: "Figure") -> None:
        panels = figure.subplots(down, across, squeeze=False).ravel()
        for axes, store in zip(panels, shown.itertuples()):
            own, prices = hours[hours["storage"] == store.storage].set_index("hour"), axes.twinx()
            style = {"color": BLUE, "fill": True, "alpha": 0.25, "baseline": 0, "linewidth": 0}
            by_hour(axes, own["energy_mwh"], label="level after the hour", **style)
            by_hour(prices, own["lmp_p"], color=ORANGE, label="price at its bus")
            style = {"color": GREY, "linestyle": "--", "linewidth": 1.2}
            by_hour(prices, own["energy_value"], label="value of a stored MWh", **style)
            title = f"Storage {store.storage} at bus {store.bus}: profit {store.profit:z,.2f}"
            axes.set(title=title, ylabel="MWh")
            prices.set_ylabel("per MWh")
            prices.ticklabel_format(axis="y", useOffset=False)
            prices.spines["right"].set_visible(True)
            prices.grid(False)
        for unused in panels[len(shown) :]:
            unused.set_visible(False)
        figure.legend(handles=[*axes.patches, *prices.patches], loc="outside upper right", ncols=3)

    blocks: list[Chart | Table] = [Table(profits, most=20)]
    if hours["hour"].max() > 1:
        which = "Each store's" if len(shown) == len(profits) else "The most profitable stores'"
        caption = f"{which} level against its bus's price."
        blocks.insert(0, Chart(draw, caption, 0.6 + 2.1 * down))
    trades = ", and ".join(filter(None, (_trade(hours, "charge"), _trade(hours, "discharge"))))
    text = f"The stores {trades}." if trades else "No store moves any energy."
    if "forgone" in profits:
        text += " “Forgone” is what a store could gain at these prices by changing its directions."
    return Section("Storage", text, blocks)


def _trade(hours: pd.DataFrame, way: str) -> str:
    if not ((mw := hours[f"{way}_mw"]) > NEAR_LIMIT_MW).any():
        return ""
    return f"{way} at an average price of {np.average(hours['lmp_p'], weights=mw):z,.2f}"
