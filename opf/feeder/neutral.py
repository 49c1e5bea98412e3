"""The base price at which a scheme costs a given total.

With δ added to every base price, the least cost V(δ) is concave and piecewise linear, and its
slope is the energy drawn, in kWh. Newton's method therefore ends in a few steps. In real time V
can jump, so a step that leaves a known bracket is replaced by bisection.
"""

from cases.errors import InputError
from cases.study.feeder.study import FeederStudy, Tariff
from opf.feeder.solve import Solution, solve_scheme
from opf.solving.pyomo import Solver

MOST_STEPS = 40
TOLERANCE = 1e-8  # of the target, or of 1 if that is more


def revenue_neutral(study: FeederStudy, tariff: Tariff, target: float, solver: Solver) -> Solution:
    """The solution under `tariff` with its base prices shifted so that it costs `target`."""
    shift = 0.0
    bracket: dict[bool, float] = {}
    for _ in range(MOST_STEPS):
        solution = solve_scheme(study, tariff.shifted(shift), solver)
        short = target - solution.objective
        if not solution.solved or abs(short) <= TOLERANCE * max(abs(target), 1):
            return solution
        assert solution.schedule is not None
        energy_kwh = float(solution.schedule.draw_kw.sum()) * study.metering.step_hours
        bracket[short > 0] = shift
        low, high = min(bracket.values()), max(bracket.values())
        if abs(energy_kwh) > 1e-6:
            shift += short / energy_kwh
        elif len(bracket) == 1:
            # Nothing is drawn at this price, so only a lower one can change the cost.
            shift -= max(abs(shift), float(abs(tariff.base).max()), 0.01)
        if len(bracket) == 2 and not low < shift < high:
            shift = (low + high) / 2
    raise InputError(
        f'--revenue-neutral: found no base price at which scheme "{tariff.name}" costs '
        f"{target:.6g}, as the first scheme does"
    )
