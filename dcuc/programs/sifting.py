"""Quadratic programs in a row, each much like the one before."""

from dcuc.programs.interior import solve_interior
from dcuc.programs.program import Point, Program


class Sifting:
    def solve(self, program: Program) -> Point:
        return solve_interior(program)
