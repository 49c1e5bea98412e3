"""The sections on security against outages, which every command's report shares."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from analysis.clearing.binding_limits import hour_ranges
from analysis.report.charts import bus_hour_map
from analysis.report.page import Chart, Section, Table
from analysis.security.shares import PRICED
from cases.errors import listing

Tables = dict[str, pd.DataFrame]
_PAIR = ["branch", "contingency"]
_SHOWN = 20


def security_figures(summary: dict[str, Any]) -> list[tuple[str, str]]:
    found = summary["security"]
    cost = [] if found["cost"] is None else [("cost of security", f"{found['cost']:z,.2f}")]
    return [*cost, ("outages held", f"{found['outages']:,}")]


def security_sentence(tables: Tables) -> str:
    """Empty if no limit after an outage has a price."""
    priced = tables["security"][tables["security"]["shadow_price"] > PRICED]
    if not len(worth := priced.groupby(_PAIR, sort=False)["shadow_price"].sum()):
        return ""
    name = "branch {} after outage {}".format(*worth.round(4).idxmax())
    if len(worth) == 1:
        return f" One limit after an outage binds: {name}."
    return f" {len(worth):,} limits after an outage bind, and the dearest is {name}."


def security_sections(tables: Tables, summary: dict[str, Any]) -> Iterator[Section]:
    found, blocks = summary["security"], list[Chart | Table]()
    text = f"The dispatch was held against {found['outages']:,} outages."
    if found["cost"] is not None:
        text += (
            f" Without them the objective would be {found['objective_without']:z,.2f}, so security "
            f"costs {found['cost']:z,.2f}"
            + (
                ", as far as the two schedules' gaps allow."
                if "on" in tables["generators"]
                else "."
            )
        )
    if found["left_out"]:
        text += f" Left out, since no dispatch answers it: outage {listing(found['left_out'], 30)}."
    if len(tables["security"]):
        text += (
            " “Worth” is what the objective would fall by, at the margin, if the branch could "
            "carry one more MW after that outage in every hour."
        )
        blocks.append(Table(_pairs(tables, summary["step_hours"]), most=_SHOWN))
    else:
        text += " No limit after an outage binds."
    priced = (tables["security"]["shadow_price"] > PRICED).sum()
    shares = tables.get("security_shares", pd.DataFrame())
    if priced and len(shares) and len(shares) == priced * shares["bus"].nunique():
        total = shares.groupby(["hour", "bus"], as_index=False)["congestion"].sum()
        total = tables["buses"][["hour", "bus"]].merge(total, "left").fillna(0)
        caption = "What the limits after outages add to each price, together."
        blocks += bus_hour_map(total, "congestion", "per MWh", caption, centred=True)
    yield Section("Security against outages", text, blocks)
    if len(tables.get("outage_flows", ())):
        yield _power_flows(tables["outage_flows"], tables["outage_violations"])


def _pairs(tables: Tables, step_hours: float) -> pd.DataFrame:
    ends = tables["branches"].drop_duplicates("branch").set_index("branch")
    pairs = (
        tables["security"]
        .groupby(_PAIR, sort=False)
        .agg(
            hours=("hour", list),
            limit=("limit_mw", "max"),
            overload=("overload_mw", "max"),
            price=("shadow_price", "max"),
            worth=("shadow_price", "sum"),
        )
    )
    pairs = pairs.sort_values("worth", ascending=False, kind="stable").reset_index()
    start, end = (ends.loc[pairs["branch"], f"{side}_bus"] for side in ("from", "to"))
    table = pd.DataFrame(
        {
            "branch": [f"{k} (bus {a} to {b})" for k, a, b in zip(pairs["branch"], start, end)],
            "after outage": pairs["contingency"],
            "hours": pairs["hours"].map(hour_ranges),
            "limit MW": pairs["limit"],
            "most overload MW": pairs["overload"],
            "highest price": pairs["price"],
            "worth": step_hours * pairs["worth"],
        }
    )
    if len(shares := tables.get("security_shares", pd.DataFrame()).dropna()):
        by_pair = shares.groupby(_PAIR)["congestion"]
        for title, places in (("raises most", by_pair.idxmax()), ("lowers most", by_pair.idxmin())):
            said = {
                (row.branch, row.contingency): f"bus {row.bus}, {row.congestion:+z,.2f}"
                for row in shares.loc[places].itertuples()
            }
            table[title] = [said.get(key) for key in zip(pairs["branch"], pairs["contingency"])]
    return table if pairs["overload"].any() else table.drop(columns="most overload MW")


def _power_flows(flows: pd.DataFrame, violations: pd.DataFrame) -> Section:
    failed = flows.loc[~flows["converged"].astype(bool), "contingency"]
    text = (
        "The limits after an outage are linear in MW. To see what they miss, an AC power flow was "
        f"run after {len(flows)} outages that bind or come nearest, each in its worst hour."
    )
    if len(failed):
        text += f" It finds no solution after outage {listing(failed)}, a sign of voltage collapse."
    if not len(violations):
        text += f" {'The others break' if len(failed) else 'It breaks'} no limit."
    blocks = []
    for item, unit, form in (("branch", "MVA", ",.2f"), ("bus", "p.u.", ".4f")):
        if len(own := violations[violations["item"] == item]):
            worst = own.iloc[(own["excess"] / own["bound"]).argsort()[::-1]]
            names = {"id": item, "value": f"{unit} after the outage", "bound": f"limit {unit}"}
            names |= {"excess": "missed by", "contingency": "outage"}
            shown = worst.drop(columns=["item", "limit"]).rename(columns=names)
            blocks.append(Table(shown, dict.fromkeys(list(shown)[3:], form), most=10))
    return Section("AC power flows after outages", text, blocks)
