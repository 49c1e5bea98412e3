"""Put an infeasible market's least violation into words: the hours, buses and limits at fault."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cases.arrays import Floats, Ints
from cases.errors import listing
from opf.model import Label, Problem
from opf.model.builder import Model
from opf.solving.attempts import Attempt
from opf.solving.elastic import NEGLIGIBLE, Violation

# A limit is in the way if easing it by one would take this much off the violation.
_IN_THE_WAY = 1e-2


def diagnose(model: Model, problem: Problem, attempts: list[Attempt]) -> tuple[str, pd.DataFrame]:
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
        if len(fault)
    ]
    table = pd.concat(found).sort_values(
        ["hour", "relief"], ascending=[True, False], kind="stable", ignore_index=True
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
    across_hours = table["limit"].isin([r.label.name for r in model.rows if r.period is not None])
    in_the_way = ((table["hour"] == hour) | across_hours) & (table["amount"] == 0)
    blocking = table[in_the_way].groupby(["limit", "item"], sort=False)["id"]
    limits = [f"{limit} of {item} {listing(ids.unique(), 6)}" for (limit, item), ids in blocking]
    sentences = [f"{opening} {'; '.join(failures)}."]
    sentences += [f"Limits in the way: {'; '.join(limits)}."] * bool(limits)
    sentences += [text for text in advice.unique() if text]
    return " ".join(sentences), table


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
    model: Model, problem: Problem, hours: Ints, violation: Violation
) -> Iterator[pd.DataFrame]:
    point, last_hours = violation.point, problem.coupling.last_hours()
    for rows in model.rows:
        if rows.period is None:
            found = hours[:, None], violation.rows[:, rows.index], point.y[:, rows.index]
        else:
            at = rows.index
            found = last_hours[at], violation.coupling[at], point.y_coupling[at]
        relief = found[2] * (not rows.is_equality)
        yield _listed(rows.label, rows.member, *found[:2], relief, np.abs(rows.scale))
    for columns, lower, upper in model.bound_labels:
        for label, z in ((lower, point.z_lower), (upper, point.z_upper)):
            every, relief = np.arange(len(columns)), z[:, columns]
            yield _listed(label, every, hours[:, None], 0 * relief, relief, np.ones(1))


def _listed(
    label: Label, members: Ints, hours: Ints, amount: Floats, relief: Floats, scale: Floats
) -> pd.DataFrame:
    amount = np.where(np.abs(amount) > NEGLIGIBLE, amount * scale, 0)
    shown = ((amount != 0) | (relief > _IN_THE_WAY)) & bool(label.name)
    hour, member = (np.broadcast_to(part, shown.shape)[shown] for part in (hours, members))
    table = pd.DataFrame({"hour": hour + 1, **label.of(member)})
    table.insert(4, "amount", amount[shown])
    return table.assign(relief=relief[shown], advice=label.advice)
