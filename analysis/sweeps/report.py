"""The report of a sweep: what shifting saves, and what it does to demand and prices."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from analysis.report.charts import by_hour
from analysis.report.days import is_many_days
from analysis.report.page import BLUE, GREEN, GREY, ORANGE, RED, Chart, Page, Section, Table
from analysis.sweeps.plan import AXES
from analysis.sweeps.storage_report import storage_finding, storage_section
from cases.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = {
    "objective": "objective",
    "shifted_mwh": "shifted MWh",
    "effective_cost_taking": "taking cost",
    "effective_cost_shifting": "shifting cost",
    "saving": "saving",
    "peak_lmp": "peak LMP",
}
_FORMATS = (
    dict.fromkeys(_SHOWN.values(), "z,.3f") | dict.fromkeys(AXES, "") | {"objective": "z,.2f"}
)


class _Sweep:
    """The runs, and the one chain of LPF values that the figures follow: the best paying."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self.runs = runs = result.sweep.assign(gain=lambda t: t["saving"] * t["shifted_mwh"])
        self.others = [name for name in AXES[1:] if name in runs]
        self.is_solved = runs["status"].isin(["optimal", "feasible"])
        solved = runs[self.is_solved]
        self.best = solved.loc[solved["gain"].fillna(-np.inf).idxmax()]
        self.chain = solved[(solved[self.others] == self.best[self.others]).all(axis=1)]
        self.shifting = self.chain.dropna(subset="saving")

    def setting(self, row: "pd.Series[Any]") -> str:
        return ", ".join(f"{name} {row[name]}" for name in self.others)

    def hours(self, row: "pd.Series[Any]") -> pd.DataFrame:
        hours = self.result.sweep_hours
        return hours[hours["run"] == row["run"]].set_index("hour")


def page(result: Result) -> Page:
    sweep = _Sweep(result)
    runs = sweep.runs
    figures = [("runs solved", f"{sweep.is_solved.sum()} of {len(runs)}")]
    if result.summary["runs_resumed"]:
        figures.append(("already stored", str(result.summary["runs_resumed"])))
    if len(sweep.shifting):
        first, last = sweep.chain.iloc[0], sweep.chain.iloc[-1]
        figures += [
            ("peak price at the bids", f"{first['peak_lmp']:z,.2f} to {last['peak_lmp']:z,.2f}"),
            ("most that shifting saves", f"{sweep.best['gain']:z,.2f}"),
        ]
    status = ["status"] * (result.status != "optimal")
    table = Table(
        runs[["lpf", *sweep.others, *status, *_SHOWN]].rename(columns=_SHOWN), _FORMATS, 25
    )
    finding = _finding(sweep)
    if "storage_equivalent" in result.tables:
        finding = f"{storage_finding(result)} {finding}"
    scarce = runs.filter(["shed_mwh", "dumped_mwh", "overload_mvah", "outage_overload_mwh"])
    if count := (scarce > 0).any(axis=1).sum():
        finding = (
            f"{count} of {len(runs)} runs shed load, dump a surplus or overload a branch; see "
            f"sweep.csv. {finding}"
        )
    return Page("Participation sweep", finding, figures, lambda: _sections(sweep, table), table)


def _finding(sweep: _Sweep) -> str:
    if not len(sweep.shifting):
        return "No run shifts any load against a solved baseline, so there is no saving to show."
    first, last, best = sweep.shifting.iloc[0], sweep.shifting.iloc[-1], sweep.best
    where = f"Where it pays most ({sweep.setting(best)}), s" if sweep.others else "S"
    sentence = f"{where}hifted load saves {first['saving']:z,.2f} per MWh at LPF {first['lpf']:g}"
    if len(sweep.shifting) == 1:
        return sentence + "."
    sentence += f" and {last['saving']:z,.2f} at {last['lpf']:g}; "
    if best["gain"] <= 0:
        return sentence + "participation pays at none of these."
    if last["gain"] < best["gain"] * (1 + 1e-6) and best["lpf"] < last["lpf"]:
        return sentence + f"further participation stops paying past {best['lpf']:g}."
    return sentence + "the total saving is still rising there."


def _sections(sweep: _Sweep, table: Table) -> Iterator[Section]:
    if len(sweep.result.tables.get("storage_equivalent", ())):
        yield storage_section(sweep.result)
    if len(sweep.shifting):
        yield _savings(sweep)
        yield from _by_hour(sweep)
    if sweep.others and len(sweep.shifting):
        yield _ranking(sweep)
    yield Section("The runs", "Costs and the peak price are those of the bidding buses.", [table])
    unsolved = sweep.runs[~sweep.is_solved]
    if len(unsolved):
        yield Section(
            "Runs with no solution",
            "",
            [Table(unsolved[["lpf", *sweep.others, "message"]], _FORMATS)],
        )


def _savings(sweep: _Sweep) -> Section:
    chain, shifting, best = sweep.chain, sweep.shifting, sweep.best
    style: dict[str, Any] = {"marker": "o", "markersize": 4}

    def draw(figure: "Figure") -> None:
        costs, saving, total = figure.subplots(1, 3, sharex=True)
        costs.plot(
            "lpf", "effective_cost_taking", data=chain, color=ORANGE, label="price-taking", **style
        )
        costs.plot(
            "lpf", "effective_cost_shifting", data=chain, color=BLUE, label="shifting", **style
        )
        if chain["effective_cost_other"].notna().any():
            costs.plot(
                "lpf", "effective_cost_other", "--", data=chain, color=GREY, label="other buses"
            )
        costs.set(title="Effective cost", xlabel="LPF", ylabel="per MWh")
        costs.legend()
        saving.plot("lpf", "saving", data=shifting, color=BLUE, **style)
        saving.set(title="Saving of the shifted load", xlabel="LPF", ylabel="per MWh")
        total.plot(chain["lpf"], chain["gain"].fillna(0), color=GREEN, **style)
        if best["lpf"] < chain["lpf"].max():
            total.axvline(best["lpf"], color=RED, linestyle=":", label="stops paying")
            total.legend()
        total.set(title="Total saving", xlabel="LPF")

    text = (
        "The saving is what a MWh cost at LPF 0, less what a shifted MWh costs. More shifting "
        "lifts the cheap hours' prices. Participation stops paying where the total saving peaks."
    )
    if len(shifting) > 1:
        more = shifting[["gain", "shifted_mwh"]].diff().iloc[-1]
        if more["shifted_mwh"] > 1e-4:
            added = more["gain"] / more["shifted_mwh"]
            text += f" In the last step, each further MWh adds {added:z,.2f} to it."
    unserved = chain[chain["unserved_mwh"] > 0]
    if len(unserved):
        text += f" From LPF {unserved['lpf'].iloc[0]:g}, some of the bids' energy goes unserved."
    return Section(
        "What shifting saves",
        text,
        [
            Chart(
                draw,
                "What load pays per MWh at each LPF, and what shifting saves: per MWh, and in all.",
            )
        ],
    )


def _by_hour(sweep: _Sweep) -> Iterator[Section]:
    picks = np.unique(np.linspace(0, len(sweep.shifting) - 1, 3).round().astype(int))
    rows = [sweep.chain.iloc[0], *(sweep.shifting.iloc[k] for k in picks)]
    days = [sweep.hours(row) for row in rows]
    step = sweep.result.summary["step_hours"]
    if is_mean := is_many_days(len(days[0]), step):
        days = [day.select_dtypes("number") for day in days]
        days = [day.groupby((day.index - 1) % max(round(24 / step), 1) + 1).mean() for day in days]
    for day in days:
        day["change"] = day["system_load_mw"] - days[0]["system_load_mw"]

    def chart(panels: dict[str, tuple[str, str]], caption: str) -> Chart:
        panels = {column: text for column, text in panels.items() if days[0][column].notna().any()}

        def draw(figure: "Figure") -> None:
            for axes, (column, (title, unit)) in zip(
                figure.subplots(1, len(panels), squeeze=False)[0], panels.items()
            ):
                for row, day, colour in zip(rows, days, (GREY, BLUE, GREEN, ORANGE)):
                    dashes = "--" if row["lpf"] == 0 else "-"
                    by_hour(
                        axes,
                        day[column],
                        color=colour,
                        linestyle=dashes,
                        label=f"LPF {row['lpf']:g}",
                    )
                axes.set(title=title, ylabel=unit)
            figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=4)

        return Chart(draw, caption + " This is the mean day." * is_mean)

    demand = {
        "load_mw": ("Demand at the bidding buses", "MW"),
        "change": ("Change in system demand", "MW"),
    }
    yield Section(
        "Demand", "", [chart(demand, "Where in the day the load goes, as more of it bids.")]
    )
    prices = {
        "lmp_p": ("Real-power price", "per MWh"),
        "lmp_q": ("Reactive-power price", "per MVArh"),
    }
    caption = "The bidding buses' prices, weighted by their mean load."
    yield Section("Prices", "", [chart(prices, caption)])


def _ranking(sweep: _Sweep) -> Section:
    runs = sweep.runs.dropna(subset="gain").sort_values("gain", ascending=False, kind="stable")
    best = runs.drop_duplicates(sweep.others)
    top = best.head(20)

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        axes.barh([sweep.setting(row) for _, row in top.iterrows()], top["gain"], color=GREEN)
        axes.invert_yaxis()
        axes.set_xlabel("total saving at the best LPF")

    table = best[[*sweep.others, "lpf", "gain", "saving", "shifted_mwh"]]
    return Section(
        "Where flexibility is worth most",
        f"The figures above are those of the first: {sweep.setting(sweep.best)}.",
        [
            Chart(draw, "The settings that save most.", 1 + 0.22 * len(top)),
            Table(table.rename(columns={**_SHOWN, "gain": "total saving"}), _FORMATS, 10),
        ],
    )
