"""How much storage saves as much as an LPF: the part of a sweep's report on `storage_scale`."""

from typing import TYPE_CHECKING

import pandas as pd

from analysis.report.page import BLUE, GREEN, GREY, Chart, Section, Table
from analysis.sweeps.plan import AXES
from analysis.sweeps.storage import SCALE, other_axes, savings
from cases.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def storage_finding(result: Result) -> str:
    table = result.tables["storage_equivalent"].dropna(subset="saving")
    if not len(table):
        return "No LPF can be compared with storage: runs failed, or left energy unserved."
    matched = table.dropna(subset=SCALE)
    row = matched.loc[matched["saving"].idxmax()] if len(matched) else table.iloc[0]
    others = ", ".join(f"{name} {row[name]}" for name in _others(result))
    saves = (
        f"LPF {row['lpf']:g}{f' ({others})' * bool(others)} saves the system {row['saving']:z,.2f}"
    )
    if not len(matched):
        return f"{saves}, which is more than storage does at any of these scales."
    return (
        f"{saves}, as much as {row['power_mw']:,.4g} MW and {row['energy_mwh']:,.4g} MWh of "
        f"storage (scale {row[SCALE]:.3g})."
    )


def storage_section(result: Result) -> Section:
    table, others = result.tables["storage_equivalent"], _others(result)
    every = savings(result.sweep, others)
    shown = table.sort_values("saving", ascending=False, kind="stable")[others].head(1)
    own, pairs = (t.merge(shown) if others else t for t in (every, table))

    def draw(figure: "Figure") -> None:
        shifting, storage = figure.subplots(1, 2, sharey=True)
        for axes, axis, held, colour in (
            (shifting, "lpf", SCALE, BLUE),
            (storage, SCALE, "lpf", GREEN),
        ):
            curve = own[own[held] == 0].sort_values(axis)
            axes.plot(curve[axis], curve["saving"], color=colour, marker="o", markersize=4)
            for saving in pairs["saving"].dropna():
                axes.axhline(saving, color=GREY, linestyle=":", linewidth=1)
        storage.plot(
            pairs[SCALE], pairs["saving"], "D", color=BLUE, label="saves as much as an LPF"
        )
        shifting.set(title="Shifting alone", xlabel="LPF", ylabel="fall in system cost")
        storage.set(title="Storage alone", xlabel="storage scale")
        storage.legend(loc="lower right")

    text = (
        "A saving is the fall in the system's cost from LPF 0 with no storage"
        f"{', summed over the days' * ('day' in result.sweep)}. The scale is interpolated between "
        "those that were run. It is blank where none of them saves as much, and both are blank "
        "where some of the bids' energy goes unserved."
    )
    where = ", ".join(
        f"{name} {value}" for row in shown.to_dict("records") for name, value in row.items()
    )
    formats = dict.fromkeys(AXES, "") | {SCALE: ".3f"}
    chart = Chart(draw, f"What each saves{f', at {where}' * bool(where)}.")
    return Section("Storage against shifting", text, [chart, Table(table, formats, 25)])


def _others(result: Result) -> list[str]:
    runs: pd.DataFrame = result.sweep
    return other_axes([name for name in AXES if name in runs])
