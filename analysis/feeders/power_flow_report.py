"""What the feeder's report says of OpenDSS: voltages, their limits, and what the model omits."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from analysis.feeders.charts import legend, steps
from analysis.feeders.notes import USUAL_BAND_PU
from analysis.report.page import RED, Chart, Section, Table
from cases.errors import listing
from cases.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def limits_finding(result: Result) -> str:
    """A sentence on the last scheme, to follow another. Empty without voltage limits."""
    name, last = list(result.summary["schemes"].items())[-1]
    if "voltage_limits" not in last:
        return ""
    binding = result.voltages[result.voltages["scheme"] == name]
    cost = f" The voltage limits cost {last['voltage_limits']['cost']:z,.2f}"
    if binding.empty:
        return f"{cost}, and bind nowhere."
    nodes = binding["node"].value_counts(sort=False).sort_values(ascending=False, kind="stable")
    intervals = binding["interval"].unique()
    return (
        f"{cost}. They bind at node{'s' * (len(nodes) > 1)} {listing(nodes.index, 3)}, in "
        f"interval{'s' * (len(intervals) > 1)} {listing(intervals, 5)}."
    )


def power_flow_sections(result: Result) -> Iterator[Section]:
    if result.power_flow["vmin_pu"].notna().any():
        yield _voltages(result)
    yield _power_flow(result)


def _voltages(result: Result) -> Section:
    band, step_hours = result.inputs.typed.voltage_limits, result.summary["step_hours"]
    by_interval = result.power_flow.groupby(["scheme", "interval"], sort=False)
    spans = by_interval.agg({"vmin_pu": "min", "vmax_pu": "max"})

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        for index, (name, own) in enumerate(spans.groupby("scheme", sort=False)):
            steps(axes, own["vmin_pu"], step_hours, color=f"C{index}", label=f"scheme {name}")
            steps(axes, own["vmax_pu"], step_hours, color=f"C{index}")
        for limit, label in zip(band or USUAL_BAND_PU, ("limits" if band else "usual band", None)):
            axes.axhline(limit, color=RED, linestyle="--", linewidth=1, label=label)
        axes.set_ylabel("p.u.")
        legend(figure)

    blocks: list[Chart | Table] = [Chart(draw, "The lowest and the highest node voltage.")]
    if not band:
        return Section("Voltages", "From OpenDSS. No voltage limits were asked for.", blocks)
    costs = [
        {
            "scheme": name,
            "cost without limits": one["voltage_limits"]["objective_without"],
            "cost with limits": one["objective"],
            "cost of the limits": one["voltage_limits"]["cost"],
        }
        for name, one in result.summary["schemes"].items()
    ]
    blocks.append(Table(pd.DataFrame(costs)))
    if len(result.voltages):
        labels = {"node": "binding node", "v_pu": "voltage (pu)", "limit_pu": "limit (pu)"}
        formats = {"voltage (pu)": ".4f", "limit (pu)": "g"}
        blocks.append(Table(result.voltages.rename(columns=labels), formats))
    text = (
        f"OpenDSS confirms that every node is within {band[0]:g} to {band[1]:g} p.u. A node binds "
        "where its limit held the schedule back; a regulator's step may leave it a little inside."
    )
    return Section("Voltages", text, blocks)


def _power_flow(result: Result) -> Section:
    columns = {
        "kw": ("model (kW)", "mean"),
        "opendss_kw": ("OpenDSS (kW)", "mean"),
        "difference_kw": ("difference", "mean"),
        "load_response_kw": ("from loads", "mean"),
        "network_kw": ("from the network", "mean"),
        "vmin_pu": ("lowest V (pu)", "min"),
        "vmax_pu": ("highest V (pu)", "max"),
    }
    converged = result.power_flow.dropna(subset="opendss_kw")
    table = converged.groupby(["scheme", "phase"], sort=False).agg(
        **{label: (name, how) for name, (label, how) in columns.items()}
    )
    return Section(
        "What the model leaves out",
        "Each schedule was run through OpenDSS; powers are means over the intervals. Loads take "
        "more or less than scheduled as their voltage varies. The network adds its losses, and "
        "moves power between phases, most of all in a delta-wye transformer. Over all phases, "
        "the network's part is the losses.",
        [Table(table.reset_index(), {"lowest V (pu)": ".3f", "highest V (pu)": ".3f"}, len(table))],
    )
