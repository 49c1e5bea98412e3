"""Linear, quadratic and mixed-integer programs, and their solvers. Nothing here knows a market."""

from dcuc.solving.clarabel import solve_interior
from dcuc.solving.highs import Highs
from dcuc.solving.program import NoOptimum, PrimalDual, Program, Start

__all__ = ["Highs", "NoOptimum", "PrimalDual", "Program", "Start", "solve_interior"]
