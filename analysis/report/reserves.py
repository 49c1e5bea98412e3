"""The reserve market: its prices, who holds the reserve, and any shortage."""

from typing import TYPE_CHECKING

import pandas as pd

from analysis.clearing.binding_limits import hour_ranges
from analysis.report.charts import by_hour
from analysis.report.page import Chart, Section, Table
from opf.model.tolerances import NEAR_LIMIT_MW

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINES = 6


def has_reserve_market(tables: dict[str, pd.DataFrame]) -> bool:
    return "cleared_mw" in tables.get("reserves", ())


def reserve_figures(tables: dict[str, pd.DataFrame]) -> list[tuple[str, str]]:
    prices = dict.fromkeys(f"{p:z,.2f}" for p in tables["reserves"]["price"].agg(["min", "max"]))
    paid = -tables["settlement"].query("party == 'reserve'")["total"].sum()
    return [
        ("reserve price per MW and hour", " to ".join(prices)),
        ("paid for reserve", f"{paid:z,.2f}"),
    ]


def shortage_sentence(tables: dict[str, pd.DataFrame]) -> str:
    short = tables["reserves"].query(f"shortage_mw > {NEAR_LIMIT_MW}")
    if not len(hours := short["hour"].unique().tolist()):
        return ""
    return (
        f"Reserve is short by up to {short['shortage_mw'].max():,.4g} MW in "
        f"hour{'s' * (len(hours) > 1)} {hour_ranges(hours)}. "
    )


def reserve_section(tables: dict[str, pd.DataFrame], step_hours: float) -> Section:
    hours = tables["reserves"]
    hours = hours.assign(area=[f"area {n}" if n else "system" for n in hours["area"]])
    areas = hours.groupby("area", sort=False).agg(
        **{
            "most required, MW": ("required_mw", "max"),
            "most short, MW": ("shortage_mw", "max"),
            "mean price": ("price", "mean"),
            "highest price": ("price", "max"),
        }
    )

    def draw(figure: "Figure") -> None:
        cleared, prices = figure.subplots(1, 2)
        for k, area in enumerate(areas.nlargest(_MOST_LINES, "mean price").index):
            own = hours[hours["area"] == area].set_index("hour")
            by_hour(cleared, own["cleared_mw"], color=f"C{k}", label=area)
            by_hour(cleared, own["required_mw"], color=f"C{k}", linestyle=":")
            by_hour(prices, own["price"].round(4), color=f"C{k}")  # an interior point's 0 is 1e-10
        cleared.set(title="Reserve cleared", ylabel="MW", ylim=(0, 1.1 * cleared.get_ylim()[1]))
        prices.set(title="Reserve price", ylabel="per MW and hour")
        figure.legend(loc="outside upper right", ncols=_MOST_LINES)

    blocks: list[Chart | Table] = [Table(areas.reset_index()), Table(_sellers(tables, step_hours))]
    if hours["hour"].max() > 1:
        blocks.insert(0, Chart(draw, "Reserve by hour. A dotted line is the requirement."))
    text = (
        "A reserve price is the marginal seller's offer plus the energy profit that it forgoes. A "
        "seller is paid the prices of all the requirements that it counts toward."
    )
    return Section("Reserve", text, [b for b in blocks if isinstance(b, Chart) or len(b.frame)])


def _sellers(tables: dict[str, pd.DataFrame], step_hours: float) -> pd.DataFrame:
    found = []
    for name, item in (("generators", "gen"), ("storage", "storage")):
        if name in tables:
            rows = tables[name].assign(
                paid=lambda t: step_hours * t["spin_mw"] * t["reserve_price"]
            )
            own = rows.groupby([item, "bus"]).agg(
                **{"mean MW": ("spin_mw", "mean"), "most MW": ("spin_mw", "max")},
                paid=("paid", "sum"),
            )
            found.append(own.reset_index(names=["id", "bus"]).assign(seller=item))
    table = pd.concat(found).sort_values("mean MW", ascending=False, kind="stable")
    return table[table["most MW"] > NEAR_LIMIT_MW].set_index("seller").reset_index()
