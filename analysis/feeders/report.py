"""The feeder's report: each phase's draw against its band, the bill, and what each device did."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analysis.feeders.charts import legend, schedules, steps
from analysis.feeders.power_flow_report import limits_finding, power_flow_sections
from analysis.report.page import GREEN, Chart, Page, Section, Table
from cases.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEVICE_CHARTS = 9


def page(result: Result) -> Page:
    schemes = result.summary["schemes"]
    figures = [(f"Cost, {name}", f"{one['objective']:,.2f}") for name, one in schemes.items()]
    if result.inputs.typed.revenue_neutral:
        figures += [(f"Base price, {n}", f"{one['base_price']:.6f}") for n, one in schemes.items()]
    for name, one in schemes.items():
        swings = " / ".join(f"{kw:,.0f}" for kw in one["swing_kw"].values())
        figures.append((f"Swing {'/'.join(one['swing_kw'])} (kW), {name}", swings))
    name, last = list(schemes.items())[-1]
    figures.append((f"Renewables unused, {name}", f"{last['unused_renewable_share']:.1%}"))
    if "peak" in last["parts"]:
        figures += [(f"Peak (kW), {n}", f"{one['peak_kw']:,.1f}") for n, one in schemes.items()]
    if "voltage_limits" in last:
        costs = {n: one["voltage_limits"]["cost"] for n, one in schemes.items()}
        figures += [(f"Cost of the voltage limits, {n}", f"{c:z,.2f}") for n, c in costs.items()]
    if "power_flow" in last:
        low, high = last["power_flow"]["vmin_pu"], last["power_flow"]["vmax_pu"]
        figures += [(f"Voltages (p.u.), {name}", f"{low:.3f} to {high:.3f}")] if low else []
        figures.append((f"Losses (kWh), {name}", f"{last['power_flow']['losses_kwh']:,.1f}"))
    if len(schemes) == 1:
        figures = [(label.removesuffix(f", {name}"), value) for label, value in figures]
    finding = _finding(result) + limits_finding(result)
    return Page("Feeder schedule", finding, figures, lambda: _sections(result))


def _finding(result: Result) -> str:
    schemes = list(result.summary["schemes"].items())
    (first_name, first), (name, last) = schemes[0], schemes[-1]
    before = first["swing_kw"]
    if len(schemes) == 1:
        draw = result.substation.groupby("phase")["baseline_kw"]
        before = (draw.max() - draw.min()).to_dict()
    phase = max(before, key=before.__getitem__)
    swing = f"swings by {last['swing_kw'][phase]:,.0f} kW"
    if len(schemes) == 1:
        return (
            f"The schedule costs {last['objective']:,.2f}. Phase {phase} {swing}, against "
            f"{before[phase]:,.0f} kW with no flexibility."
        )
    return (
        f"Under scheme {name}, phase {phase} {swing}, against {before[phase]:,.0f} kW under scheme "
        f"{first_name}. The cost is {last['objective']:,.2f}, against {first['objective']:,.2f}."
    )


def _sections(result: Result) -> Iterator[Section]:
    yield _draw(result)
    yield _bill(result)
    yield _devices(result)
    if "storage" in result.tables:
        yield _storage(result)
    if result.flows["limit_kw"].notna().any():
        yield _lines(result)
    if "power_flow" in result.tables:
        yield from power_flow_sections(result)


def _draw(result: Result) -> Section:
    table, step_hours = result.substation, result.summary["step_hours"]
    phases = table["phase"].unique()

    def draw(figure: "Figure") -> None:
        for axes, phase in zip(
            figure.subplots(len(phases), sharex=True, squeeze=False).flat, phases
        ):
            rows = table[table["phase"] == phase]
            schedules(axes, rows, step_hours)
            bottom, top = axes.get_ylim()
            bands = {
                (*own["lower_kw"].fillna(bottom), *own["upper_kw"].fillna(top))
                for _, own in rows.groupby("scheme")
                if own[["lower_kw", "upper_kw"]].notna().any(axis=None)
            }
            for index, band in enumerate(sorted(bands)):
                lower, upper = np.reshape(band, (2, -1))
                style = {"fill": True, "color": GREEN, "alpha": 0.12, "linewidth": 0}
                label = None if index else "normal band"
                steps(axes, upper, step_hours, baseline=lower, label=label, **style)
            axes.set(title=f"Phase {phase}", ylabel="kW")
            axes.use_sticky_edges = False
        legend(figure)

    rows = [
        {"scheme": name, "cost": one["objective"], "base price": one["base_price"]}
        | {"energy (kWh)": one["energy_kwh"]}
        | ({"peak (kW)": one["peak_kw"]} if "peak" in one["parts"] else {})
        | {f"swing {phase} (kW)": kw for phase, kw in one["swing_kw"].items()}
        | {"renewables unused": one["unused_renewable_share"]}
        for name, one in result.summary["schemes"].items()
    ]
    return Section(
        "Draw at the substation",
        "Draw outside the normal band uses reserve. A phase's swing is its largest draw less its "
        "smallest. A base price that varies is shown as its mean.",
        [
            Chart(draw, "Each phase's draw under each scheme.", 0.8 + 2.0 * len(phases)),
            Table(pd.DataFrame(rows), {"base price": ".6f", "renewables unused": ".1%"}, len(rows)),
        ],
    )


def _bill(result: Result) -> Section:
    parts = pd.DataFrame({f"scheme {n}": s["parts"] for n, s in result.summary["schemes"].items()})
    parts.index = parts.index.str.replace("_", " ")
    extras = parts.drop("base")
    parts.loc["total"] = parts.sum()

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        shown = extras[extras.abs().max(axis=1) > 1e-9]
        height = 0.8 / shown.shape[1]
        for index, name in enumerate(shown):
            axes.barh(np.arange(len(shown)) + index * height, shown[name], height, label=name)
        axes.set_yticks(np.arange(len(shown)) + 0.4 - height / 2, shown.index)
        axes.set_xlabel("cost")
        axes.invert_yaxis()
        axes.grid(False, axis="y")
        figure.legend(loc="outside right upper")

    blocks: list[Chart | Table] = [Table(parts.rename_axis("charge").reset_index())]
    if (extras.abs() > 1e-9).any(axis=None):
        blocks.append(Chart(draw, "The charges other than the base price.", 2.8))
    text = "The substation's charges, then the cost of what the devices gave up."
    return Section("The bill", text, blocks)


def _devices(result: Result) -> Section:
    step_hours = result.summary["step_hours"]
    flexible = result.schedule[result.schedule["kind"] != "fixed"]
    if flexible.empty:
        return Section("What each device did", "No device is flexible.")
    columns = {
        "baseline_kw": "baseline (kWh)",
        "kw": "scheduled (kWh)",
        "shed_kw": "shed (kWh)",
        "moved_out_kw": "moved (kWh)",
    }
    keys = ["device", "kind", "bus", "phases", "scheme"]
    energy = (flexible.groupby(keys, sort=False)[list(columns)].sum() * step_hours).reset_index()
    given_up = (energy["shed_kw"] + energy["moved_out_kw"]).groupby(energy["device"], sort=False)
    energy = energy.iloc[np.lexsort((given_up.ngroup(), -given_up.transform("sum").round(6)))]
    totals = given_up.sum().nlargest(_DEVICE_CHARTS)
    busiest = totals.index[totals > 1e-6]
    across = min(len(busiest), 3)
    down = -(-len(busiest) // 3)

    def draw(figure: "Figure") -> None:
        for index, name in enumerate(busiest):
            axes, rows = (
                figure.add_subplot(down, across, index + 1),
                flexible[flexible["device"] == name],
            )
            schedules(axes, rows, step_hours)
            axes.set(
                title=f"{name[:24]} ({rows['kind'].iloc[0]})", ylabel="" if index % 3 else "kW"
            )
        legend(figure)

    blocks: list[Chart | Table] = [Table(energy.rename(columns=columns), most=60)]
    if len(busiest):
        blocks.insert(0, Chart(draw, "The devices that shed or moved the most.", 0.8 + 1.9 * down))
    text = "Shed energy is load that was reduced or removed, or renewable output left unused."
    text += " Storage moves what it discharges." if "storage" in result.tables else ""
    return Section("What each device did", text, blocks)


def _storage(result: Result) -> Section:
    step_hours = result.summary["step_hours"]
    held = result.storage.groupby(["scheme", "interval"], sort=False)["energy_kwh"].sum()

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        for name, kwh in held.groupby("scheme", sort=False):
            hours = np.arange(len(kwh) + 1) * step_hours
            axes.plot(hours, [kwh.iloc[-1], *kwh], label=f"scheme {name}")
            axes.set(xlim=(0, hours[-1]), ylabel="kWh")
        legend(figure)

    by_device = result.storage.groupby(["device", "scheme"], sort=False)
    columns = {
        "charged (kWh)": by_device["charge_kw"].sum() * step_hours,
        "discharged (kWh)": by_device["discharge_kw"].sum() * step_hours,
        "least held (kWh)": by_device["energy_kwh"].min(),
        "most held (kWh)": by_device["energy_kwh"].max(),
    }
    blocks: list[Chart | Table] = [Chart(draw, "The energy held in all storage.", 2.8)]
    blocks.append(Table(pd.DataFrame(columns).reset_index()))
    return Section("Storage", "Each store ends with the energy that it began with.", blocks)


def _lines(result: Result) -> Section:
    flows = result.flows.dropna(subset="limit_kw")
    flows = flows.assign(loading=flows["kw"].abs() / flows["limit_kw"])
    table = (
        flows.assign(full=flows["loading"] > 1 - 1e-6)
        .groupby(["from", "to", "phase", "scheme"], sort=False)
        .agg({"limit_kw": "first", "loading": "max", "full": "sum"})
        .sort_values(["full", "loading"], ascending=False, kind="stable")
        .set_axis(["limit (kW)", "peak loading", "intervals at the limit"], axis=1)
        .reset_index()
    )
    blocks = [Table(table, {"peak loading": ".1%"}, most=10)]
    return Section("Line limits", "The most heavily loaded of the lines that have a limit.", blocks)
