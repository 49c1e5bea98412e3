"""What a user should know of a schedule before trying to run it."""

from collections.abc import Iterator

import numpy as np

from cases.errors import listing
from cases.study.feeder.power_flow import PowerFlow
from opf.feeder.schedule import DeviceSchedule
from opf.feeder.solve import Solution

USUAL_BAND_PU = 0.95, 1.05
_NOTICEABLE_KW = 1e-3
_NOTICEABLE_PU = 5e-5  # half of the last digit shown


def scheme_notes(solution: Solution, flow: PowerFlow | None, has_limits: bool) -> Iterator[str]:
    assert solution.schedule is not None
    if solution.status != "optimal":
        yield f"{solution.reason or 'the solver stopped early'}, so a cheaper schedule may exist."
    yield from _overdriven(solution.schedule)
    yield from _burning(solution.schedule)
    if flow and not flow.converged.all():
        failed = np.flatnonzero(~flow.converged) + 1
        yield f"OpenDSS did not converge in intervals {listing(failed)}."
    if flow and not has_limits:
        yield from _unusual_voltages(flow)


def _overdriven(schedule: DeviceSchedule) -> Iterator[str]:
    study, column = schedule.study, schedule.study.feeder.column
    most_kw, usual_kw = schedule.power_kw.max(axis=1), study.baseline_kw.max(axis=1)
    is_free = (column("max_kw") == np.inf) & ~study.is_storage
    over = np.flatnonzero(is_free & (most_kw > usual_kw + _NOTICEABLE_KW))
    if len(over):
        names, over = (
            column("name"),
            over[np.argsort(-most_kw[over] / usual_kw[over], kind="stable")],
        )
        named = (f"{names[d]} ({most_kw[d]:,.5g} kW against {usual_kw[d]:,.5g})" for d in over)
        yield f"with no max_kw, these exceed their own highest baseline: {listing(named, 6)}."


def _burning(schedule: DeviceSchedule) -> Iterator[str]:
    """Power that leaves a device in the interval where other power enters it is lost in part."""
    study = schedule.study
    efficiency = study.efficiency[:, None]
    both_kw = np.minimum(schedule.moved_out_kw, schedule.moved_in_kw * efficiency)
    lost_kw = both_kw * (1 / efficiency - 1)
    lost_kwh = lost_kw.sum(axis=1) * study.metering.step_hours
    burning = np.flatnonzero(lost_kw.max(axis=1) > _NOTICEABLE_KW)
    if len(burning):
        names, order = study.feeder.column("name"), np.argsort(-lost_kwh[burning], kind="stable")
        named = (f"{names[d]} ({lost_kwh[d]:,.5g} kWh)" for d in burning[order])
        yield f"these burn energy, by moving power out and in at once: {listing(named, 6)}."


def _unusual_voltages(flow: PowerFlow) -> Iterator[str]:
    sides = []
    for limit, sign, word in zip(USUAL_BAND_PU, (-1, 1), ("below", "above")):
        beyond = np.nan_to_num(sign * (flow.v_pu - limit))
        outside = beyond > _NOTICEABLE_PU
        if outside.any():
            node, t = np.unravel_index(beyond.argmax(), beyond.shape)
            count = int(outside.any(axis=1).sum())
            sides.append(
                f"node {flow.nodes[node]} is at {flow.v_pu[node, t]:.4f} p.u. in interval {t + 1}"
                + (f", the worst of {count} nodes" if count > 1 else ", the only node")
                + f" {word} {limit} (intervals: {listing(np.flatnonzero(outside.any(0)) + 1, 5)})"
            )
    if sides:
        yield f"{'; '.join(sides)}. --voltage-limits LOW,HIGH keeps voltages within a band."
