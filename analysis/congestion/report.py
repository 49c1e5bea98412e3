"""The explanation's report: who drives each line's congestion, and who could relieve it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analysis.report.page import BLUE, GREEN, GREY, ORANGE, PURPLE, Chart, Page, Section, Table
from cases.results.result import Result
from dcuc.congestion import PARTS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLE = "What causes the congestion"
_COLOURS = dict(zip(PARTS, (GREY, BLUE, GREEN, ORANGE, PURPLE)))
_LINES_IN_FULL, _MOST_BARS = 6, 100


def page(result: Result) -> Page:
    lines = _lines(result)
    if "sweep" in result.tables:
        figures = [
            (f"congestion rent of lines at ratio {run.ratio:g}", f"{run.congestion_rent:,.2f}")
            for run in result.sweep.dropna().itertuples()
        ]
        figures = figures if len(figures) <= 4 else [figures[0], figures[-1]]
    else:
        figures = [
            ("objective", f"{result.objective:,.2f}"),
            ("congested lines", f"{len(lines):,}"),
            ("congestion rent of lines", f"{lines['rent'].sum():,.2f}"),
        ]
    if not len(lines):
        finding = "No line is congested, so there is nothing to explain."
        if pairs := _pairs(result):
            finding = f"No line is congested before an outage. {_pair_finding(result, *pairs[0])}"
            return Page(_TITLE, finding, figures, lambda: _constraints(result))
        if names := _constraint_names(result):
            finding = f"No line is congested. {_constraint_finding(result, names[0])}"
        return Page(_TITLE, finding, figures, lambda: _constraints(result))
    found = [_finding(result, lines), *(_pair_finding(result, *p) for p in _pairs(result)[:1])]
    return Page(_TITLE, " ".join(found), figures, lambda: _sections(result, lines))


def _lines(result: Result) -> pd.DataFrame:
    """The congested lines, by the rent that they collect; in a sweep, at the mean over the runs."""
    rows = result.congestion[result.congestion["multiplier_max"] > 0]
    hours = result.summary["step_hours"] / len(result.summary.get("runs", [None]))
    rows = rows.assign(rent=hours * rows["multiplier"] * rows["flow_mw"].abs())
    lines = rows.groupby(["branch", "circuits", "from_bus", "to_bus"], as_index=False).agg(
        hours=("hour", "nunique"), peak_multiplier=("multiplier", "max"), rent=("rent", "sum")
    )
    return lines.sort_values("rent", ascending=False)


def _constraint_names(result: Result) -> list[str]:
    """Those that bind, the dearest first."""
    if not len(parts := result.tables.get("constraint_parts", pd.DataFrame())):
        return []
    worth = parts.groupby("name", sort=False)["multiplier"].sum()
    return list(worth.sort_values(ascending=False).index)


def _pairs(result: Result) -> list[tuple[str, pd.DataFrame]]:
    """The name and the parts of the dearest limits after an outage."""
    if not len(parts := result.tables.get("security_parts", pd.DataFrame())):
        return []
    groups = parts.groupby(["branch", "contingency"], sort=False)
    dearest = groups["multiplier"].sum().nlargest(_LINES_IN_FULL).index
    return [("Branch {} after outage {}".format(*key), groups.get_group(key)) for key in dearest]


def _pair_finding(result: Result, name: str, parts: pd.DataFrame) -> str:
    peak, rows = _at_peak(parts, result.security_contributions)
    return _with_causes(f"{name} peaks at {peak['multiplier']:,.2f} per MWh in {_when(peak)}", rows)


def _at_peak(parts: pd.DataFrame, rows: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame]:
    """Of one limit's `parts`, the row with the highest multiplier, and the contributions to it."""
    peak = parts.loc[parts["multiplier"].round(6).idxmax()]
    keys = [key for key in ("ratio", "hour", "branch", "name", "contingency") if key in parts]
    return peak, rows[np.all([rows[key] == peak[key] for key in keys], axis=0)]


def _who(rows: pd.DataFrame) -> list[str]:
    names = {"ramp up": "ramp of gen", "ramp down": "ramp of gen", "energy": "energy of bid"}
    return [
        f"{names.get(row.kind, row.kind)} {row.id}"
        + (f" at bus {row.bus}" if row.bus or row.kind in ("gen", "bid") else "")
        + (f", hour {row.datum_hour}" if row.datum_hour not in (0, row.hour) else "")
        for row in rows.itertuples()
    ]


def _matters(sizes: "pd.Series[float]") -> "pd.Series[bool]":
    return (sizes > 1e-6) & (sizes > 1e-3 * sizes.max())


def _drivers(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows[_matters(rows["contribution"].abs())]
    rows = rows.sort_values("contribution", ascending=False)
    shown = rows[["part", "datum", "coefficient", "contribution"]]
    return shown.assign(drives=_who(rows))[["drives", *shown]]


def _relievers(rows: pd.DataFrame) -> pd.DataFrame:
    """How far each participant alone lowers the multiplier, before other limits bind."""
    end = rows["valid_from"].where(rows["coefficient"] > 0, rows["valid_to"])
    # No generator will offer to run below zero, whatever the range allows.
    end = end.mask(
        (rows["part"] == "generators_at_limit") & (rows["datum"] >= 0), end.clip(lower=0)
    )
    rows = rows.assign(end=end, relief=rows["coefficient"] * (rows["datum"] - end))
    rows = rows[_matters(rows["relief"])].sort_values("relief", ascending=False)
    levers = {"marginal_offers": "offer price", "marginal_bids": "bid price"}
    lever = rows["part"].map(levers).fillna("MW").mask(rows["kind"] == "energy", "MWh")
    lever = lever.mask(rows["kind"] == "constraint", "limit")
    return pd.DataFrame(
        {
            "could relieve it": _who(rows),
            "by moving its": lever,
            "from": rows["datum"],
            "to": rows["end"],
            "multiplier falls by": rows["relief"],
        }
    )


def _when(peak: pd.Series) -> str:
    when = f"hour {peak['hour']}" if peak["hour"] else "the horizon"
    return when + (f" at ratio {peak['ratio']:g}" if "ratio" in peak else "")


def _name(line: pd.Series) -> str:
    return f"Branch {line['circuits']} (bus {line['from_bus']} to {line['to_bus']})"


def _finding(result: Result, lines: pd.DataFrame) -> str:
    own = result.congestion[result.congestion["branch"] == lines["branch"].iloc[0]]
    peak, rows = _at_peak(own, result.contributions)
    rank = "is the only congested line" if len(lines) == 1 else "collects the most rent"
    finding = (
        f"{_name(peak)} {rank}. It peaks at {peak['multiplier']:,.2f} per MWh in {_when(peak)}"
    )
    return _with_causes(finding, rows)


def _constraint_finding(result: Result, name: str) -> str:
    own = result.constraint_parts[result.constraint_parts["name"] == name]
    peak, rows = _at_peak(own, result.constraint_contributions)
    verb = "peaks at" if peak["hour"] else "is"
    price = f"The shadow price of constraint {name} {verb} {peak['multiplier']:,.2f}"
    return _with_causes(f"{price} for {_when(peak)}", rows)


def _with_causes(finding: str, rows: pd.DataFrame) -> str:
    drivers, relievers = _drivers(rows), _relievers(rows)
    if len(drivers) and drivers["contribution"].iloc[0] > 0:
        finding += f", driven most by {drivers['drives'].iloc[0]}"
    if len(relievers):
        finding += f". The most relief could come from {relievers['could relieve it'].iloc[0]}"
    return finding + "."


def _sections(result: Result, lines: pd.DataFrame) -> Iterator[Section]:
    swept = "sweep" in result.tables
    yield Section(
        "Congested lines",
        "A multiplier is what one more MW of the line's limit would save, per MWh. The rent is the "
        f"multiplier times the flow, over the horizon{', as a mean over the ratios' * swept}.",
        [Table(lines.drop(columns="branch").rename(columns={"circuits": "branch"}))],
    )
    if swept:
        text = "The ratio is the share of each bidder's load that responds to the price."
        yield Section("As more demand bids", text, [Table(result.sweep, {"ratio": "g"}, most=21)])
    for branch in lines["branch"].head(_LINES_IN_FULL):
        own = result.congestion[result.congestion["branch"] == branch]
        yield _in_full(_name(own.iloc[0]), own, result.contributions)
    yield from _constraints(result)


def _constraints(result: Result) -> Iterator[Section]:
    for title, own in _pairs(result):
        yield _in_full(title, own, result.security_contributions)
    for name in _constraint_names(result)[:_LINES_IN_FULL]:
        own = result.constraint_parts[result.constraint_parts["name"] == name]
        yield _in_full(f"Constraint {name}", own, result.constraint_contributions)


def _in_full(title: str, own: pd.DataFrame, contributions: pd.DataFrame) -> Section:
    (peak, rows), swept = _at_peak(own, contributions), "ratio" in own
    text = f"The tables are for {_when(peak)}, when the multiplier is {peak['multiplier']:,.2f}."
    if "+" in str(peak.get("circuits")):
        text += " These parallel circuits bind together, and count as one line."
    if not peak["unique"]:
        text += (
            f" It is not unique: any value from {peak['multiplier_min']:,.2f} to "
            f"{peak['multiplier_max']:,.2f} clears the market."
        )
    text += " Each relief is for that participant alone, up to where other limits would bind."
    own = own[own["hour"] == peak["hour"]] if swept else own
    drivers = _drivers(rows)
    if len(drivers) > 10:  # both ends of the ranking: those who push, and those who pull
        drivers = drivers.loc[
            drivers["contribution"].abs() >= drivers["contribution"].abs().nlargest(10).min()
        ]
    tables = [
        Table(t, {"coefficient": "z,.4f"}, most=10) for t in (drivers, _relievers(rows)) if len(t)
    ]
    return Section(title, text, [_stack(own, "ratio" if swept else "hour"), *tables])


def _stack(rows: pd.DataFrame, along: str) -> Chart:
    # A constraint's weights may be tonnes, or anything else, for each MWh.
    unit = "shadow price" if "name" in rows else "per MWh"
    caption = "The five parts add up to the multiplier."
    if len(rows) > _MOST_BARS:
        ranked = rows.sort_values("multiplier", ascending=False, kind="stable")
        share = np.arange(len(rows)) * 20 // len(rows) * 5 + 2.5
        along, caption = "% of the congested hours, dearest first", f"{caption} Each bar is a mean."
        rows = ranked[[*PARTS, "multiplier"]].groupby(share).mean().reset_index(names=along)

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        if len(rows) == 1:
            parts = rows[[*PARTS, "multiplier"]].iloc[0]
            labels = [name.replace("_", " ") for name in parts.index]
            bars = axes.barh(labels, parts.to_numpy(), color=[*_COLOURS.values(), "black"])
            axes.bar_label(bars, fmt="{:z,.2f}", padding=3)
            axes.invert_yaxis()
            axes.use_sticky_edges = False
            axes.margins(x=0.1)
            axes.grid(False, axis="y")
            axes.set_xlabel(unit)
            return
        x = rows[along].to_numpy()
        above, below, width = np.zeros(len(x)), np.zeros(len(x)), 0.7 * np.diff(x).min()
        for part, colour in _COLOURS.items():
            values = rows[part].to_numpy()
            base = np.where(values >= 0, above, below)
            axes.bar(x, values, width, bottom=base, color=colour, label=part.replace("_", " "))
            above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
        axes.plot(x, rows["multiplier"], "D", color="black", mec="white", label="multiplier")
        axes.axhline(0, color="black", linewidth=0.6)
        axes.use_sticky_edges = False
        axes.set(xlabel=along, ylabel=unit)
        if len(x) <= 24:
            axes.set_xticks(x)
        figure.legend(loc="outside upper center", ncols=6)

    return Chart(draw, caption, 2.2 if len(rows) == 1 else 3.0)
