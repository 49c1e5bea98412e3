"""The base price at which a scheme costs a given total.

With δ added to every base price, the least cost V(δ) is concave and piecewise linear, and its
slope is the energy drawn, in kWh. Newton's method therefore ends in a few steps. In real time V
can jump, so a step that leaves a known bracket is replaced by bisection.

Under voltage limits, or once time is short, V is known only roughly. After a few steps the
schedule is then kept, and the price is set at which that schedule costs the target.
"""

from collections.abc import Callable
from dataclasses import replace

from cases.errors import InputError
from cases.study.feeder.study import FeederStudy, Tariff
from opf.feeder.solve import Solution
from opf.feeder.voltages import Limited

MOST_STEPS = 40
ROUGH_STEPS = 4
TOLERANCE = 1e-8  # of the target, or of 1 if that is more


def revenue_neutral(
    study: FeederStudy, tariff: Tariff, target: float, solve: Callable[[Tariff], Solution]
) -> Solution:
    """The solution under `tariff` with its base prices shifted so that it costs `target`."""
    shift = 0.0
    bracket: dict[bool, float] = {}
    matched = None
    for step in range(1, MOST_STEPS + 1):
        solution = solve(tariff.shifted(shift))
        short = target - solution.objective
        if not solution.solved:
            return replace(matched, reason=solution.reason) if matched else solution
        if abs(short) <= TOLERANCE * max(abs(target), 1):
            return solution
        assert solution.schedule is not None
        energy_kwh = float(solution.schedule.draw_kw.sum()) * study.metering.step_hours
        bracket[short > 0] = shift
        low, high = min(bracket.values()), max(bracket.values())
        if abs(energy_kwh) > 1e-6:
            shift += short / energy_kwh
            matched = replace(
                solution,
                status="feasible",
                tariff=tariff.shifted(shift),
                objective=target,
                reason=solution.reason or "the base price was matched to the last schedule",
            )
            if step >= ROUGH_STEPS and (
                isinstance(solution, Limited) or solution.status != "optimal"
            ):
                return matched
        elif len(bracket) == 1:
            # Nothing is drawn at this price, so only a lower one can change the cost.
            shift -= max(abs(shift), float(abs(tariff.base).max()), 0.01)
        if len(bracket) == 2 and not low < shift < high:
            shift = (low + high) / 2
    raise InputError(
        f'--revenue-neutral: found no base price at which scheme "{tariff.name}" costs '
        f"{target:.6g}, as the first scheme does"
    )
