"""The optimum without losses: by PTDF with lazy limits or, plainly, by angles with all of them."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from cases.arrays import Floats, Ints
from cases.clock import OutOfTime
from cases.results.result import Progress
from dcuc.network import Angles, DcPoint, LinearForm, Ptdf
from dcuc.network.ptdf import Screen
from dcuc.solving import Highs, NoOptimum, solve_interior
from dcuc.solving.sifting import RowSifting, Sifting
from opf.model.tolerances import BROKEN_MW

# A dispatch that ignores the network breaks many limits that the worst few would mend.
_MOST_PER_ROUND = 40
# For a small network over many hours, the warm start would take far longer than the solve.
_FEW_PERIODS, _FEW_LIMITS = 48, 200


class Unfinished(OutOfTime):
    def __init__(self, point: DcPoint, hours: int) -> None:
        """So many first hours of `point` were solved, each on its own."""
        super().__init__()
        self.point, self.hours = point, hours


def solve_by_angles(form: LinearForm, progress: Progress) -> DcPoint:
    point, limits = form.blank_point(), np.flatnonzero(~form.limits.rows.is_implied)
    for hours in form.spans():
        progress("Clearing the DC market", hours.start, form.periods)
        angles = Angles(form, hours, limits)
        angles.store(solve_interior(angles.program), point)
    return point


def solve_by_ptdf(form: LinearForm, progress: Progress) -> DcPoint:
    point = (
        _hour_by_hour(form, progress)
        if len(form.spans()) == form.periods
        else _joined(form, progress)
    )
    injection_mw = form.injection_mw(point.x[:, form.columns].ravel(), range(form.periods))
    form.network.set_flows(point.x, form.network.grid.flows_mw(injection_mw))
    return point


def priced_limits(form: LinearForm, point: DcPoint) -> Ptdf:
    """The whole horizon, with the limits that have a price at `point`."""
    whole = Ptdf(form, range(form.periods))
    whole.monitor(*np.nonzero(point.y[:, form.limits.rows.place]))
    return whole


def _hour_by_hour(form: LinearForm, progress: Progress) -> DcPoint:
    point, is_linear = form.blank_point(), not form.program.quadratic.any()
    solver, screen = Highs() if is_linear else Sifting(), _most_broken(form)
    ptdf = Ptdf(form, range(1))
    for hour in range(form.periods):
        progress("Clearing the DC market", hour, form.periods)
        rows = form.rows[ptdf.own]
        idle = rows.is_lazy & (not is_linear)
        if hour:  # unless it had a price an hour before
            idle[idle] = point.every_y[rows.place[idle] - point.y.shape[1]] == 0
        try:
            ptdf.store(found := ptdf.solve_lazily(RowSifting(solver, idle).solve, screen), point)
        except OutOfTime:
            raise Unfinished(point, hour) from None
        # The simplex basis needs every row to stay; the interior-point method is quicker without.
        kept = ptdf.limit if is_linear else np.sort(ptdf.limit[found.y[ptdf.limit_rows] > 0])
        if hour + 1 == form.periods:
            break
        if len(form.rows) or len(kept) < len(ptdf.limit):
            ptdf = Ptdf(form, range(hour + 1, hour + 2))
            ptdf.monitor(0 * kept, kept)
        else:
            ptdf.advance()
    return point


def _joined(form: LinearForm, progress: Progress) -> DcPoint:
    """The hours cleared apart are the warm start: a quick guess at what will bind."""
    apart, start, guess = _apart(form), None, None
    if form.periods <= _FEW_PERIODS or len(form.limits) > _FEW_LIMITS:
        with suppress(NoOptimum):
            start = _hour_by_hour(apart, progress)
    if start is None:
        whole = Ptdf(form, range(form.periods))
    else:
        whole = priced_limits(form, start)
        earned = (form.feeds @ whole.prices(whole.primal_dual(start).y).T).T.ravel()
        guess = (form.program.linear - earned) * (apart.program.upper == form.program.upper)
    progress("Clearing the joined hours", 0, 0)
    solver, point = Sifting(guess) if form.program.quadratic.any() else Highs(), form.blank_point()
    idle = form.rows.is_lazy & ((start or point).every_y[form.rows.place] == 0)
    whole.store(whole.solve_lazily(RowSifting(solver, idle).solve, _most_broken(form)), point)
    return point


def _apart(form: LinearForm) -> LinearForm:
    """Without the rows across hours, and with what draws on a budget held at its start."""
    program, blocks = form.program.copy(), form.network.model.blocks
    held = form.program.matrix[np.flatnonzero(form.rows.is_budget)].indices
    own = [each.starts["smooth"] for each in blocks if form.has(each)]
    program.lower[held] = program.upper[held] = np.hstack(own).ravel()[held]
    program.quadratic[held] = 0
    is_hourly = form.rows.place < form.periods * form.network.model.hourly_rows
    return replace(form, program=program).with_rows(is_hourly)


def _most_broken(form: LinearForm) -> Screen:
    size_mw, most = np.abs(form.limits.bound[0]) + 1, _MOST_PER_ROUND

    def screen(slack_mw: Floats) -> tuple[Ints, Ints]:
        nonlocal most
        hour, limit = np.nonzero(slack_mw < -BROKEN_MW)
        order = np.lexsort((slack_mw[hour, limit] / size_mw[limit], hour))
        worst = order[np.arange(len(hour)) - np.searchsorted(hour, hour) < most]
        # A limit that is paid for mends no other, so hundreds may be needed.
        most = 2 * most if len(worst) and form.limits.relief.nnz else _MOST_PER_ROUND
        return hour[worst], limit[worst]

    return screen
