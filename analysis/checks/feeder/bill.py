"""The bill and the summary's figures, from the schedule and the tariff."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from analysis.checks.condition import Condition
from analysis.checks.feeder.scheme import TOLERANCE_KW, Scheme, money
from cases.arrays import Floats
from cases.study.feeder.network import PHASES

_GIVEN_UP = {
    "reduced": "reducible",
    "removed": "removable",
    "transferred": "transferable",
    "unused_renewable": "renewable",
}


def bill(scheme: Scheme, claims: list[dict[str, Any]]) -> Iterator[Condition]:
    charges = _charges(scheme)
    peak_kw = (scheme.feeder.column("sign") @ scheme.kw).max()
    peak = scheme.tariff.peak * max(peak_kw, 0)
    total = float(sum(cost.sum() for cost in charges.values()) + peak)
    table = scheme.tables["bill"]
    is_peak = table["charge"] == "peak"  # several periods may tie for it, so only its sum is known
    if scheme.tariff.peak or is_peak.any():
        booked = [table["cost"][is_peak].sum(), *(claim["parts"]["peak"] for claim in claims)]
        yield money("the peak charge", np.array(booked) - peak, total)
    listed = table[~is_peak].groupby(["charge", "phase", "period"])["cost"].sum()
    periods = range(1, len(scheme.tariff.base) + 1)
    index = pd.MultiIndex.from_product([list(charges), scheme.phases, periods])
    due = pd.Series(np.ravel(list(charges.values())), index.set_names(listed.index.names))
    off = (listed - due).abs().fillna(np.inf)
    yield money("the bill", off.max(), total, "{}, phase {}, period {}".format(*off.idxmax()))
    yield money("the objective", [claim["objective"] - total for claim in claims], total)
    parts = [c["parts"][name] - cost.sum() for c in claims for name, cost in charges.items()]
    yield money("the objective's parts", parts, total)

    swing = dict(zip(PHASES, np.ptp(scheme.draw_kw, axis=1)))
    renewable = scheme.kind == "renewable"
    unused = (scheme.shed_kw * renewable).sum() / ((scheme.baseline_kw * renewable).sum() or 1)
    gaps = [claim["swing_kw"][x] - swing[x] for claim in claims for x in scheme.phases]
    gaps += [claim["unused_renewable_share"] - unused for claim in claims]
    gaps += [claim["peak_kw"] - peak_kw for claim in claims if "peak_kw" in claim]
    residual = float(np.nan_to_num(np.abs(gaps), nan=np.inf).max())
    yield Condition("swings and unused renewable share", residual, TOLERANCE_KW)


def quantities(scheme: Scheme) -> "pd.Series[float]":
    """What is charged for, by charge, phase and period."""
    billed = _charges(scheme, is_priced=False)
    periods = range(1, len(scheme.tariff.base) + 1)
    index = pd.MultiIndex.from_product([list(billed), scheme.phases, periods])
    return pd.Series(
        np.ravel(list(billed.values())), index.set_names(["charge", "phase", "period"])
    )


def _charges(scheme: Scheme, is_priced: bool = True) -> dict[str, Floats]:
    """Each charge by (energized phase, period), from the schedule and the tariff."""
    metering, tariff = scheme.study.metering, scheme.tariff

    def price(given: Floats) -> Floats:
        return given if is_priced else np.ones(given.shape)

    shares = scheme.feeder.column("shares").T
    shape = 3, -1, metering.period_intervals
    draw = ((shares * scheme.feeder.column("sign")) @ scheme.kw).reshape(shape)
    hours = metering.period_hours
    charges = {"base": price(tariff.base.T) * draw.mean(axis=2) * hours}
    upper, lower = (threshold.T[:, :, None] for threshold in tariff.threshold_kw)
    measure = np.mean if metering.reserve_basis == "energy" else np.max
    for s, (side, excess) in enumerate({"up": draw - upper, "down": lower - draw}.items()):
        usage = measure(excess.clip(min=0), axis=2)
        first = np.where(np.isnan(tariff.previous_kw[s]), usage[:, 0], tariff.previous_kw[s])
        change = np.abs(usage - np.column_stack([first, usage[:, :-1]]))
        charges[side] = price(tariff.reserve[s].T) * usage * hours
        charges[f"{side}_variation"] = price(tariff.variation[s].T) * change * hours
    rate = price(scheme.feeder.column("cost")[:, None]) * (scheme.shed_kw + scheme.out_kw)
    stored = {"storage": "storage"} if (scheme.kind == "storage").any() else {}
    for name, kind in (_GIVEN_UP | stored).items():
        charges[name] = (shares @ (rate * (scheme.kind == kind))).reshape(shape).mean(2) * hours
    return {name: cost[scheme.feeder.energized] for name, cost in charges.items()}
