"""The section on the user's constraints, which every command's report shares."""

from typing import TYPE_CHECKING

import pandas as pd

from analysis.clearing.binding_limits import hour_ranges
from analysis.report.charts import by_hour
from analysis.report.page import Chart, Section, Table
from cases.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BINDS = 1e-4  # money per unit: an interior-point solver leaves less than this on any limit
_MOST_LINES = 6


def constraint_prices(result: Result) -> pd.DataFrame:
    """From `compare`, those of both models; of several ratios, those of the highest."""
    tables = result.tables
    if "ac_constraints" in tables:
        both = {model: tables[f"{model.lower()}_constraints"] for model in ("AC", "DC")}
        return pd.concat(t.assign(name=t["name"].astype(str) + f" ({m})") for m, t in both.items())
    table = tables.get("constraints", pd.DataFrame())
    return table[table["ratio"] == table["ratio"].max()] if "ratio" in table else table


def binding(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["shadow_price"] > _BINDS]


def constraint_section(table: pd.DataFrame, step_hours: float) -> Section:
    rows = []
    for name, own in table.groupby("name", sort=False):
        priced, is_hourly = binding(own), own["hour"].any()
        sides = [side for side in ("min", "max") if (priced[f"mu_{side}"] > _BINDS).any()]
        when = hour_ranges(priced["hour"].tolist()) if is_hourly else "the horizon"
        rows.append(
            {
                "constraint": name,
                "binds at": " and ".join(sides) or None,
                "in hours": when if len(priced) else None,
                "lowest value": own["value"].min(),
                "highest value": own["value"].max(),
                "highest price": own["shadow_price"].max(),
                "worth": own["shadow_price"].sum() * (step_hours if is_hourly else 1),
            }
        )
    summary = pd.DataFrame(rows).sort_values("worth", ascending=False, kind="stable")
    hourly = table[(table["hour"] > 0) & table["name"].isin(binding(table)["name"])]
    names = [name for name in summary["constraint"] if name in set(hourly["name"])][:_MOST_LINES]

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        for name in names:
            by_hour(axes, hourly[hourly["name"] == name].set_index("hour")["shadow_price"])
        legend = axes.legend(list(axes.patches), names)
        for label in legend.get_texts():
            label.set_parse_math(False)
        axes.set_ylabel("shadow price")

    blocks: list[Chart | Table] = [Table(summary, most=30)]
    if names and hourly["hour"].max() > 1:
        blocks.append(
            Chart(draw, "Shadow prices of the hourly constraints that are worth most.", 2.6)
        )
    text = (
        "“Worth” is what the objective would fall by, at the margin, if the constraint were eased "
        "by one unit: in every hour, or for the whole horizon. A constraint on flows adds to the "
        "congestion part of the prices. One on outputs acts as a charge on those units."
    )
    return Section("Constraints", text, blocks)
