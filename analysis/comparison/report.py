"""The comparison's report: the DC prices' largest errors and their cause, then their effects."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from analysis.comparison.run import PRICE_PARTS
from analysis.report.charts import bus_hour_map, by_hour
from analysis.report.days import calendar, is_many_days
from analysis.report.page import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Chart, Page, Section, Table
from cases.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CAUSES = {
    "energy": "the energy price",
    "loss": "losses",
    "congestion": "congestion",
    "voltage": "voltage and reactive limits",
}
_COLOURS = dict(zip(PRICE_PARTS, (BLUE, GREEN, RED, PURPLE)))
_NO_ERROR = 5e-4


def page(result: Result) -> Page:
    error, lines = result.summary["price_error"], result.congested_lines
    figures = [
        ("Mean price error (per MWh)", f"{error['mean']:,.3f}"),
        ("Largest price error", f"{error['largest']:,.3f}"),
    ]
    if "mean_lossless" in error:
        figures.append(("Mean error without --losses", f"{error['mean_lossless']:,.3f}"))
    figures += [
        ("Objective, AC", f"{result.summary['ac']['objective']:,.2f}"),
        ("Objective, DC", f"{result.summary['dc']['objective']:,.2f}"),
        ("Line-hours congested in one model only", f"{(lines['congested_in'] != 'both').sum():,}"),
        ("Load pays, AC less DC", f"{result.payments['difference'].sum():+,.2f}"),
    ]
    return Page("AC against DC prices", _finding(result), figures, lambda: _sections(result))


def _finding(result: Result) -> str:
    error, worst = result.summary["price_error"], _largest(result.prices).iloc[0]
    if error["largest"] < _NO_ERROR:
        return "The DC prices equal the AC prices at every bus and hour."
    finding = (
        f"The DC price is furthest off at bus {worst['bus']} in hour {worst['hour']}: "
        f"{worst['lmp_dc']:,.2f} against {worst['lmp_ac']:,.2f} in AC, mostly from "
        f"{_CAUSES[worst['cause']]}. The mean error is {error['mean']:,.2f} per MWh."
    )
    if (share := error.get("share_removed_by_losses")) is not None:
        effect = f"remove {share:.0%} of" if share >= 0 else f"add {-share:.0%} to"
        finding += f" Marginal losses {effect} the lossless model's error."
    return finding


def _parts(prices: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({part: prices[f"difference_{part}"] for part in PRICE_PARTS})


def _largest(prices: pd.DataFrame) -> pd.DataFrame:
    """Each bus's worst hour, the worst first. Its cause is the part that pulls most that way."""
    rows = _by_size(prices.dropna(subset="difference")).drop_duplicates("bus")
    parts = _parts(rows)
    cause = parts.fillna(0).mul(rows["difference"], axis=0).idxmax(axis=1)
    return rows[["hour", "bus", "lmp_ac", "lmp_dc", "difference"]].assign(**parts, cause=cause)


def _by_size(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values("difference", key=abs, ascending=False, kind="stable")


def _sections(result: Result) -> Iterator[Section]:
    prices = result.prices
    yield Section(
        "The largest errors, and their cause",
        "Each bus's worst hour. Every difference is AC less DC, per MWh, and the four parts add up "
        "to it.",
        [Table(_largest(prices), most=10), _scatter(prices)],
    )
    caption = "Red where the DC price is too low, blue where it is too high."
    blocks = bus_hour_map(prices, "difference", "AC less DC, per MWh", caption, centred=True)
    periods, step = result.summary["periods"], result.summary["step_hours"]
    if is_many_days(periods, step):
        size = prices["difference"].abs().groupby(prices["hour"]).mean()
        caption = "The mean size of the error over the buses, by day and time of day."
        blocks.append(calendar(size, step, "per MWh", caption, "calendar"))
    elif periods > 1:
        blocks.append(_by_hour(prices))
    if blocks:
        yield Section("Where and when", "", blocks)
    yield _lines(result.congested_lines)
    tables = [Table(_energy(result.dispatch, ["gen", "bus"], step), most=10)]
    if len(result.cleared_bids):
        tables.append(Table(_energy(result.cleared_bids, ["bid", "bus", "kind"], step), most=10))
    yield Section(
        "Dispatch and cleared bids" if len(tables) > 1 else "Dispatch",
        "Energy over the horizon. moved_mwh adds up the hourly differences, whatever their sign.",
        tables,
    )
    payments = result.payments
    yield Section(
        "What the load pays",
        f"For real power, {payments['payment_ac'].sum():,.2f} at AC prices and "
        f"{payments['payment_dc'].sum():,.2f} at DC prices.",
        [Table(_by_size(payments[payments["payment_ac"] != 0]), most=10)],
    )


def _scatter(prices: pd.DataFrame) -> Chart:
    def draw(figure: "Figure") -> None:
        left, right = figure.subplots(1, 2, width_ratios=(3, 2))
        style = {"s": 22 if len(prices) < 200 else 6, "alpha": 0.6, "linewidths": 0}
        if "lmp_dc_lossless" in prices:
            lossless = prices["lmp_dc_lossless"]
            left.scatter(prices["lmp_ac"], lossless, color=ORANGE, label="lossless", **style)
        left.scatter(prices["lmp_ac"], prices["lmp_dc"], color=BLUE, label="with losses", **style)
        if "lmp_dc_lossless" in prices:
            left.legend()
        middle = prices["lmp_ac"].mean()
        left.axline((middle, middle), slope=1, color=GREY, linewidth=1, zorder=0)
        left.set(xlabel="AC price", ylabel="DC price", title="Every bus and hour")
        sizes = _parts(prices).abs().mean()
        bars = right.barh(sizes.index, sizes.to_numpy(), color=list(_COLOURS.values()))
        right.bar_label(bars, fmt="%.3f", padding=3)
        right.invert_yaxis()
        right.margins(x=0.2)
        right.grid(False, axis="y")
        right.set(xlabel="per MWh", title="Mean size of each part of the error")

    return Chart(
        draw,
        "A point on the grey line is a price that the DC model gets right.",
        3.8,
        "ac_against_dc",
    )


def _by_hour(prices: pd.DataFrame) -> Chart:
    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        sizes = (
            _parts(prices).assign(whole=prices["difference"]).abs().groupby(prices["hour"]).mean()
        )
        by_hour(axes, sizes["whole"], color="black", label="whole error")
        for part, colour in _COLOURS.items():
            by_hour(axes, sizes[part], color=colour, label=part, linewidth=1.3)
        axes.set_ylabel("per MWh")
        figure.legend(loc="outside upper center", ncols=5)

    return Chart(
        draw, "The mean size of the error over the buses, and of its parts.", 2.8, "error_by_hour"
    )


def _lines(lines: pd.DataFrame) -> Section:
    if not len(lines):
        return Section("Congested lines", "No line is congested in either model.")
    by_branch = lines.assign(
        hours_both=lines["congested_in"] == "both",
        hours_ac_only=lines["congested_in"] == "ac",
        hours_dc_only=lines["congested_in"] == "dc",
    ).groupby(["branch", "from_bus", "to_bus"])
    table = by_branch[["hours_ac_only", "hours_dc_only", "hours_both"]].sum()
    table[["peak_price_ac", "peak_price_dc"]] = by_branch[
        ["shadow_price_ac", "shadow_price_dc"]
    ].max()
    disagreeing = table["hours_ac_only"] + table["hours_dc_only"]
    return Section(
        "Congested lines",
        f"{(disagreeing > 0).sum()} of the {len(table)} congested lines bind in one model and not "
        "the other in some hour. In AC, reactive flow takes up part of a line's limit.",
        [Table(table.loc[disagreeing.sort_values(ascending=False).index].reset_index())],
    )


def _energy(power: pd.DataFrame, keys: list[str], step_hours: float) -> pd.DataFrame:
    hourly = power[keys].assign(
        mwh_ac=power["p_mw_ac"],
        mwh_dc=power["p_mw_dc"],
        difference=power["difference"],
        moved_mwh=power["difference"].abs(),
    )
    totals = step_hours * hourly.groupby(keys).sum()
    return totals.sort_values("moved_mwh", ascending=False).reset_index()
