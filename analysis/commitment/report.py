"""The commitment report: who runs when, the wind, and load and prices before and after."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analysis.report.charts import band_by_hour, bus_hour_map, by_hour, hour_axis
from analysis.report.days import is_many_days, prices_over_days
from analysis.report.dispatch import dispatch_section
from analysis.report.page import BLUE, GREEN, GREY, ORANGE, RED, Chart, Page, Section, Table
from cases.errors import listing
from cases.formats.case_files import read_case
from cases.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NEGATIVE = -1e-6
_COMPARED = {"objective": "cost", "shifted_mwh": "MWh moved", "wind_mwh": "renewable MWh"}
_COMPARED |= {"sensitivity_index": "index", "consumer_payment": "loads pay"}
_COMPARED |= {"min_lmp": "lowest price", "gap": "gap"}


def page(result: Result) -> Page:
    summary = result.summary
    figures = [
        ("Cost", f"{summary['objective']:,.2f}"),
        ("Gap", "unknown" if summary["gap"] is None else f"{summary['gap']:.3%}"),
        ("Lowest price", f"{summary['min_lmp']:z,.2f}"),
        ("Make-whole payments", f"{result.profits['make_whole'].sum():,.2f}"),
    ]
    if summary["shift_penalty"] is not None:
        figures.append(("Load moved (MWh)", f"{summary['shifted_mwh']:,.1f}"))
    if (available := summary["step_hours"] * result.generators["available_mw"].sum()) > 0:
        figures.append(("Renewables curtailed (MWh)", f"{available - summary['wind_mwh']:z,.1f}"))
    if "penalties" in result.tables:
        for row in result.penalties.itertuples():
            cost = row.status if pd.isna(row.objective) else f"{row.objective:,.2f}"
            figures.append((f"Cost at a penalty of {row.shift_penalty:g}", cost))
    return Page("Unit commitment", _finding(result), figures, lambda: _sections(result))


def _finding(result: Result) -> str:
    summary, buses, plain = result.summary, result.buses, result.models.iloc[0]
    text = f"The schedule costs {summary['objective']:,.2f}"
    if "unfinished_model" in summary:
        text = f'The model "{summary["unfinished_model"]}" was not finished. {text}'
    if summary["shift_penalty"] is not None:
        text += f" and moves {summary['shifted_mwh']:,.1f} MWh of load"
    negative = buses[buses["lmp_p"] < _NEGATIVE]
    if len(negative):
        text += (
            f". Prices are negative in hour {listing(negative['hour'].unique())} at bus "
            f"{listing(negative['bus'].unique(), 5)}, down to {summary['min_lmp']:,.2f}."
        )
    else:
        text += ". No price is negative."
    if summary["model"] != "ncuc" and not pd.isna(plain["objective"]):
        text += (
            f" Plain commitment costs {plain['objective']:,.2f}, with a lowest price of "
            f"{plain['min_lmp']:z,.2f}."
        )
    return f"{text} {summary.get('ac_check', {}).get('finding', '')}".strip()


def _sections(result: Result) -> Iterator[Section]:
    if len(result.models) > 1:
        text = "Each model contains the one above it. The index is the renewable "
        text += "energy gained for each MWh of load moved."
        yield Section("The models compared", text, [_comparison(result.models, "model")])
    if "penalties" in result.tables:
        text = "The rest of this report describes the last of these."
        yield Section("By penalty", text, [_comparison(result.penalties, "shift_penalty")])
    periods, step = result.summary["periods"], result.summary["step_hours"]
    yield dispatch_section(read_case(result.inputs.case), result.tables, step)
    yield _commitment(result)
    in_service = result.generators["gen"].isin(result.profits["gen"])
    if periods > 1 and result.generators["available_mw"][in_service].notna().any():
        yield _wind(result)
    if (result.shifts["shift_mw"].abs() > 1e-6).any():
        yield _load(result)
    if is_many_days(periods, step):
        yield prices_over_days(result.buses, step)
    elif periods > 1:
        yield _prices(result)
    yield _limits(result)
    running = result.profits[result.profits["cost"].ne(0) | result.profits["energy_mwh"].ne(0)]
    text = "Prices do not cover start-up or minimum-output costs. A make-whole payment is a unit's "
    text += "loss over the horizon. The largest losses come first."
    yield Section("Profits", text, [Table(running.sort_values("profit"), {"hours_on": "g"})])
    if "ac_check" in result.summary:
        yield _ac(result)


def _comparison(table: pd.DataFrame, key: str) -> Table:
    shown = table[[key, *_COMPARED]].rename(columns=_COMPARED | {"shift_penalty": "penalty"})
    return Table(shown, {"gap": ".3%", "index": "z.1%", "penalty": "g"}, most=40)


def _commitment(result: Result) -> Section:
    table = result.generators[result.generators["available_mw"].isna()]
    on = table.pivot(index="gen", columns="hour", values="on") == 1
    output = table.pivot(index="gen", columns="hour", values="p_mw").where(on)
    output = output[(output > 0).any(axis=1)]
    output = output.loc[output.count(axis=1).sort_values(ascending=False, kind="stable").index]

    def draw(figure: "Figure") -> None:
        axes, hours = figure.subplots(), output.columns.to_numpy()
        extent = (hours[0] - 0.5, hours[-1] + 0.5, len(output) - 0.5, -0.5)
        image = axes.imshow(output, aspect="auto", interpolation="nearest", vmin=0, extent=extent)
        ticks = np.arange(0, len(output), 1 + len(output) // 50)
        axes.set_yticks(ticks, [str(gen) for gen in output.index[ticks]], fontsize=8)
        axes.set_ylabel("gen")
        axes.grid(False)
        hour_axis(axes, hours)
        figure.colorbar(image, label="MW", pad=0.015)

    height = float(np.clip(1.3 + 0.12 * len(output), 1.8, 7))
    charts = [Chart(draw, "Output of each unit that runs. White is off.", height)] * bool(
        len(output) and len(output.columns) > 1
    )
    text = f"Units that run: {len(output)} of {len(on)}. Starts: {result.profits['starts'].sum()}."
    return Section("Commitment", text, charts)


def _wind(result: Result) -> Section:
    rows = result.generators.dropna(subset="available_mw")
    total = rows.groupby("hour").sum()

    def draw(figure: "Figure") -> None:
        used, curtailed = figure.subplots(1, 2)
        by_hour(used, total["p_mw"], color=GREEN, label="used")
        band_by_hour(used, total["p_mw"], total["available_mw"], color=RED, label="curtailed")
        by_hour(
            curtailed, (total["available_mw"] - total["p_mw"]).round(6), color=RED, label="after"
        )
        if "p_before_mw" in total:
            before = (total["available_mw"] - total["p_before_mw"]).round(6)
            by_hour(curtailed, before, color=GREY, linestyle=":", label="before")
            curtailed.legend()
        used.set(ylabel="MW", title="Available")
        curtailed.set(ylabel="MW", title="Curtailed")
        used.set_ylim(0, 1.1 * max(total["available_mw"].max(), 1))
        used.legend()

    return Section("Wind and sun", "", [Chart(draw, "All units in the availability table.")])


def _load(result: Result) -> Section:
    after, shifts = result.buses.groupby("hour")["load_mw"].sum(), result.shifts
    moved = shifts.groupby("hour")["shift_mw"].sum().reindex(after.index, fill_value=0)
    shifts = shifts[shifts["shift_mw"].abs() > 1e-6]

    def draw(figure: "Figure") -> None:
        load, moves = figure.subplots(1, 2)
        by_hour(load, after, color=BLUE, label="after")
        by_hour(load, after - moved, color=GREY, linestyle=":", label="before")
        load.set(ylabel="MW", title="Total load")
        load.legend()
        for side, colour in ((shifts["shift_mw"] > 0, ORANGE), (shifts["shift_mw"] < 0, BLUE)):
            total = shifts[side].groupby("hour")["shift_mw"].sum()
            moves.bar(total.index, total, color=colour)
        moves.set(ylabel="MW", title="Moved in and out")
        hour_axis(moves, after.index.to_numpy())

    largest = Table(shifts.sort_values("shift_mw", key=abs, ascending=False), most=10)
    return Section("Load", "", [Chart(draw, "Load before and after shifting."), largest])


def _prices(result: Result) -> Section:
    buses = result.buses
    titles = {"lmp_before": "Before: plain commitment", "lmp_p": "After"}
    titles = titles if "lmp_before" in buses else {"lmp_p": ""}

    def draw(figure: "Figure") -> None:
        panels = figure.subplots(1, len(titles), sharey=True, squeeze=False)[0]
        for axes, (column, title) in zip(panels, titles.items()):
            prices = buses.groupby("hour")[column]
            band_by_hour(axes, prices.min(), prices.max(), color=BLUE, label="all buses")
            by_hour(axes, prices.median(), color=BLUE, label="median")
            by_hour(axes, prices.min(), color=RED, linewidth=1.2, label="lowest")
            axes.axhline(0, color="black", linewidth=0.6)
            axes.set_title(title)
        panels[0].set_ylabel("per MWh")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)

    blocks: list[Chart | Table] = [
        Chart(draw, "Prices, from the LP with commitment and loads fixed.")
    ]
    blocks += bus_hour_map(buses, "lmp_p", "per MWh", "The price at each bus.")
    shown = [name for name in ("lmp_before", "lmp_p", "lmp_low", "lmp_high") if name in buses]
    negative = buses[(buses[list(titles)] < _NEGATIVE).any(axis=1)]
    blocks += [Table(negative.sort_values(shown[0])[["hour", "bus", *shown]])] * bool(len(negative))
    return Section(
        "Prices", "The table has those that are or were negative." * bool(len(negative)), blocks
    )


def _limits(result: Result) -> Section:
    tables = []
    for table, keys, columns in (
        (
            result.branches,
            ["branch", "from_bus", "to_bus"],
            ("shadow_price", "mu_angle_min", "mu_angle_max"),
        ),
        (result.generators, ["gen", "bus"], ("mu_ramp_up", "mu_ramp_down")),
    ):
        for column in columns:
            if column in table and len(rows := table[table[column] > 1e-6]):
                found = rows.groupby(keys).agg(hours=("hour", listing), most=(column, "max"))
                found = found.sort_values("most", ascending=False).reset_index()
                tables.append(Table(found.rename(columns={"most": f"largest {column}"})))
    text = "These lines and ramps set prices apart, and can take them beyond every offer."
    return Section(
        "Limits that set prices", text if tables else "No line or ramp has a price.", tables
    )


def _ac(result: Result) -> Section:
    blocks: list[Chart | Table] = []
    if result.ac_buses["difference"].notna().any():
        caption = "AC price less DC price. Hours with no AC solution are blank."
        blocks += bus_hour_map(result.ac_buses, "difference", "per MWh", caption, centred=True)
    blocks.append(Table(result.ac_hours, most=24))
    if "ac_diagnosis" in result.tables:
        blocks.append(Table(result.ac_diagnosis))
    return Section("The schedule in AC", result.summary["ac_check"]["finding"], blocks)
