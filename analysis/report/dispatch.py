"""Generation by hour, stacked by fuel, with storage and with shifted and shed load."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analysis.report.charts import hour_axis
from analysis.report.days import days_of, is_many_days
from analysis.report.page import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, Chart, Section
from cases.arrays import Floats
from cases.formats.case import Case

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_GROUPS, _COST_BANDS = 8, 5
_BY_COST = "the units' average cost per MWh, since the case names no fuels"
_FUELS = {"nuclear": PURPLE, "coal": "#5b5147", "ng": ORANGE, "hydro": BLUE, "wind": GREEN}
_FUELS |= {"solar": "#f0e442", "oil": "#a6611a", "storage": SKY, "shed": RED, "dumped": RED}
_FUELS |= {"others": "#c9ced4"}
_SPARE = (BLUE, ORANGE, GREEN, PURPLE, "#f0e442", "#a6611a", GREY, "#5b5147", "#1b4f72", "#8fd3a8")
_NOTHING_MW = 1e-3


def dispatch_section(case: Case, tables: dict[str, pd.DataFrame], step_hours: float) -> Section:
    supply, kind = _by_kind(case, tables["generators"])
    buses = tables["buses"]
    hours, lines = supply.index, {"load": buses.groupby("hour")["load_mw"].sum()}
    supply.columns = supply.columns.astype(str)
    if "storage" in tables:
        stores = tables["storage"].groupby("hour")
        supply["storage"] = stores["discharge_mw"].sum() - stores["charge_mw"].sum()
    if "shed_mw" in buses:
        supply["shed"] = buses["shed_mw"].clip(lower=0).groupby(buses["hour"]).sum()
        supply["dumped"] = buses["shed_mw"].clip(upper=0).groupby(buses["hour"]).sum()
        lines["load"] = lines["load"] + supply["shed"] + supply["dumped"]
    if "kind" in (bids := tables.get("bids", pd.DataFrame())):
        shifted = bids[bids["kind"] == "shifting"].groupby("hour")["p_mw"].sum()
        if shifted.sum() > _NOTHING_MW:
            lines["load less shifting bids"] = lines["load"] - shifted
    if "shifts" in tables and tables["shifts"]["shift_mw"].abs().sum() > _NOTHING_MW:
        lines["load before shifting"] = (
            lines["load"] - tables["shifts"].groupby("hour")["shift_mw"].sum()
        )
    supply = supply.loc[:, supply.abs().max() > _NOTHING_MW]
    is_daily = is_many_days(len(hours), step_hours)
    if is_daily:
        day = days_of(len(hours), step_hours)
        supply = supply.groupby(day).mean()
        lines = {name: line.groupby(day).mean() for name, line in lines.items()}
    spare = iter(
        c for c in _SPARE * 2 if c not in {_FUELS.get(str(name).lower()) for name in supply}
    )
    colours = [_FUELS.get(str(name).lower()) or next(spare) for name in supply]

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        if len(hours) == 1:
            bars = axes.barh(range(supply.shape[1]), supply.iloc[0], color=colours)
            axes.set_yticks(range(supply.shape[1]), list(supply))
            axes.bar_label(bars, fmt="{:z,.1f}", padding=3)
            axes.invert_yaxis()
            axes.margins(x=0.1)
            axes.grid(False, axis="y")
            axes.set_xlabel("MW")
            return
        edges, drawn = np.append(supply.index, supply.index[-1] + 1) - 0.5, []
        for side in (supply.clip(upper=0), supply.clip(lower=0)):
            tops = side.cumsum(axis=1)
            bottoms = tops - side
            drawn = [
                axes.stairs(tops[name], edges, baseline=bottoms[name], fill=True, fc=colour, lw=0)
                for name, colour in zip(supply, colours)
            ]
        for line, dashes in zip(lines.values(), ("-", ":", ":")):
            drawn.append(axes.stairs(line, edges, baseline=None, color="black", ls=dashes, lw=1.3))
        hour_axis(axes, supply.index.to_numpy())
        axes.set(xlabel="day" if is_daily else "hour", ylabel="mean MW" if is_daily else "MW")
        figure.legend(drawn[::-1], [*supply, *lines][::-1], loc="outside right upper")

    caption = f"Generation by {kind}."
    if len(hours) > 1:
        caption += " What is taken in lies below zero." * bool((supply < 0).any(axis=None))
    height_in = 3.4 if len(hours) > 1 else 0.9 + 0.28 * supply.shape[1]
    return Section(
        "Dispatch", "", [Chart(draw, caption, height_in, "dispatch")] * bool(supply.size)
    )


def _by_kind(case: Case, generators: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """MW by (hour, kind), the steadiest first, and what a kind is."""
    count = len(case.gen)
    kinds, word = np.array([f"gen {row + 1}" for row in range(count)]), "unit"
    for field, meaning in (
        ("gen_element", "kind of element"),
        ("gentype", "type"),
        ("genfuel", "fuel"),
    ):
        labels = case.labels(field, count)
        if labels is not None and (field == "genfuel" or len(set(map(str, labels))) > 2):
            kinds, word = np.array([str(label).strip() or "unknown" for label in labels]), meaning
    by_unit = pd.DataFrame(generators["p_mw"].to_numpy(float).reshape(-1, count).T)
    hours, output = range(1, by_unit.shape[1] + 1), by_unit.abs().sum(axis=1)
    if word == "unit" and output.nlargest(_MOST_GROUPS).sum() < 0.8 * output.sum():
        bands = _cost_bands(generators, output.to_numpy())
        return by_unit.groupby(bands, observed=True).sum().T.set_axis(hours), _BY_COST
    table = by_unit.groupby(kinds, sort=False).sum().T.set_axis(hours)
    largest = table.abs().sum().sort_values(ascending=False, kind="stable").index
    kept = table[largest[:_MOST_GROUPS]]
    if len(table) > 1:
        unsteady = (kept.std() / kept.abs().mean().clip(lower=_NOTHING_MW)).round(3)
        kept = kept[unsteady.sort_values(kind="stable").index]
    others = table[largest[_MOST_GROUPS:]].sum(axis=1) + kept.get("others", 0)
    return kept.assign(others=others), word


def _cost_bands(generators: pd.DataFrame, output_mw: Floats) -> pd.Categorical:
    """Each unit's band of average cost. The bands produce about equally much."""
    cost = generators["cost_p"].to_numpy(float).reshape(-1, len(output_mw)).sum(axis=0)
    average = (cost / np.maximum(output_mw, _NOTHING_MW)).round(1) + 0.0
    order = np.argsort(average, kind="stable")
    share = np.empty(len(order))
    share[order] = output_mw[order].cumsum() / output_mw.sum()
    share = pd.Series(share).groupby(average).transform("min").to_numpy()
    band = np.minimum(share * _COST_BANDS, _COST_BANDS - 1).astype(int)
    spans = pd.Series(average)[output_mw > _NOTHING_MW].groupby(band[output_mw > _NOTHING_MW])
    names = {k: " to ".join(f"{v:,.1f}" for v in sorted({c.min(), c.max()})) for k, c in spans}
    return pd.Categorical(pd.Series(band).map(names), list(names.values()))
