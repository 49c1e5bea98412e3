"""Put an infeasible market's least violation into words: the hours, buses and limits at fault."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cases.arrays import Floats, Ints
from cases.errors import listing
from opf.nlp.builder import Builder, Label
from opf.nlp.problem import Problem
from opf.solving.elastic import NEGLIGIBLE, Violation
from opf.solving.ladder import Attempt

# A limit is in the way if easing it by one would take this much off the violation.
_IN_THE_WAY = 1e-2


def diagnose(model: Builder, problem: Problem, attempts: list[Attempt]) -> tuple[str, pd.DataFrame]:
    """The message, and the `diagnosis` table.

    A row's `amount` is by how much it fails; for a balance, the power that is missing (or, below
    zero, left over). A limit that only stands in the way has an amount of 0, and `relief` says how
    much less would fail if it were eased by one per-unit.
    """
    found = [
        fault
        for attempt in attempts
        if attempt.violation is not None
        for fault in _faults(model, problem, attempt.hours, attempt.violation)
    ]
    table = pd.DataFrame(found).sort_values(
        ["hour", "relief"], ascending=[True, False], kind="stable"
    )
    advice = table.pop("advice")
    failing = table[table["amount"] != 0]
    hour = failing["amount"].abs().groupby(failing["hour"]).sum().idxmax()
    hours = failing["hour"].unique()
    opening = f"no feasible dispatch in hour {hour}:"
    if len(hours) > 1:
        opening = f"no feasible dispatch in hours {listing(hours, 24)}. In hour {hour}, the worst:"
    worst = table[table["hour"] == hour]
    failures = [
        _failure(rows) for _, rows in worst[worst["amount"] != 0].groupby("limit", sort=False)
    ]
    across_hours = table["limit"].isin([label.limit for _, label in model.link_labels])
    in_the_way = ((table["hour"] == hour) | across_hours) & (table["amount"] == 0)
    blocking = table[in_the_way].groupby(["limit", "item"], sort=False)["id"]
    limits = [f"{limit} of {item} {listing(ids.unique(), 6)}" for (limit, item), ids in blocking]
    sentences = [f"{opening} {'; '.join(failures)}."]
    sentences += [f"Limits in the way: {'; '.join(limits)}."] * bool(limits)
    sentences += [text for text in advice.unique() if text]
    return " ".join(sentences), table.reset_index(drop=True)


def _failure(rows: pd.DataFrame) -> str:
    rows = rows.sort_values("amount", key=np.abs, ascending=False)
    first, total = rows.iloc[0], rows["amount"].abs().sum()
    amount, where = (
        f"{total:.4g} {first['unit']}",
        f"{first['item']} {listing(rows['id'].unique(), 6)}",
    )
    if first["limit"].endswith("balance"):
        fate = "cannot be served" if first["amount"] > 0 else "has nowhere to go"
        return f"{amount} {fate} at {where}"
    return f"the {first['limit']} of {where} is exceeded by {amount}"


def _faults(
    model: Builder, problem: Problem, hours: Ints, violation: Violation
) -> Iterator[dict[str, Any]]:
    point = violation.point
    for rows, label in model.row_labels:
        relief = np.where(problem.is_equality[rows], 0, point.y[:, rows])
        yield from _listed(label, hours[:, None], violation.rows[:, rows], relief)
    for columns, lower, upper in model.bound_labels:
        for label, z in ((lower, point.z_lower), (upper, point.z_upper)):
            yield from _listed(label, hours[:, None], 0 * z[:, columns], z[:, columns])
    last_hours = problem.links.last_hours()
    for links, label in model.link_labels:
        yield from _listed(label, last_hours[links], violation.links[links], point.y_links[links])


def _listed(label: Label, hours: Ints, amount: Floats, relief: Floats) -> Iterator[dict[str, Any]]:
    amount = np.where(np.abs(amount) > NEGLIGIBLE, amount, 0)
    shown = ((amount != 0) | (relief > _IN_THE_WAY)) & bool(label.limit)
    columns = (part[shown] for part in np.broadcast_arrays(hours, label.numbers, amount, relief))
    for hour, number, missing, eased in zip(*columns):
        yield {
            "hour": hour + 1,
            "limit": label.limit,
            "item": label.item,
            "id": number,
            "amount": missing * label.scale,
            "unit": label.unit,
            "relief": eased,
            "advice": label.advice,
        }
