"""HiGHS's dual simplex, kept warm from one linear program to the next."""

import highspy
import numpy as np

from dcuc.programs.program import NoOptimum, Point, Program


class Simplex:
    """Each program must begin with the rows of the one before. Costs and bounds may change."""

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        self._highs.silent()
        # Presolve would discard the basis, and small shift factors are not noise.
        options: dict[str, str | float] = {"presolve": "off", "small_matrix_value": 1e-12}
        options |= {"primal_feasibility_tolerance": 1e-8, "dual_feasibility_tolerance": 1e-8}
        options |= {"simplex_scale_strategy": 0, "simplex_dual_edge_weight_strategy": 1}
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def solve(self, program: Program) -> Point:
        highs, columns = self._highs, np.arange(len(program.linear), dtype=np.int32)
        if not highs.getNumCol():
            highs.addVars(len(columns), program.lower, program.upper)
        highs.changeColsCost(len(columns), columns, program.linear)
        highs.changeColsBounds(len(columns), columns, program.lower, program.upper)
        low, high = np.where(program.is_equality, program.bound, -np.inf), program.bound
        known = highs.getNumRow()
        for row in range(known):
            highs.changeRowBounds(row, low[row], high[row])
        if known < len(high):
            new = program.matrix[known:]
            starts, indices = new.indptr.astype(np.int32), new.indices.astype(np.int32)
            highs.addRows(
                len(high) - known, low[known:], high[known:], new.nnz, starts, indices, new.data
            )
        highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            is_infeasible = status == highspy.HighsModelStatus.kInfeasible
            raise NoOptimum(f"HiGHS: {highs.modelStatusToString(status)}", is_infeasible)
        solution = highs.getSolution()
        return Point(np.array(solution.col_value), -np.array(solution.row_dual))
