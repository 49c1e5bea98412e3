"""CBC as Pyomo runs it, with the solution in full.

The file that Pyomo reads has 8 digits, which is enough to break a limit of 1000 kW by more than
the checks allow. CBC can also save the same values as binary numbers.
"""

from pathlib import Path
from typing import Any

import numpy as np
from pyomo.common.tempfiles import TempfileManager
from pyomo.solvers.plugins.solvers.CBCplugin import CBCSHELL

_PRINTED_ERROR = 1e-7


class Cbc(CBCSHELL):
    def create_command_line(self, executable: str, problem_files: list[str]) -> Any:
        command = super().create_command_line(executable, problem_files)
        self._saved = Path(TempfileManager.create_tempfile(suffix=".cbc.bin"))
        command.cmd += ["-saveSolution", str(self._saved)]
        return command

    def process_soln_file(self, results: Any) -> None:
        super().process_soln_file(results)
        if not len(results.solution) or not (columns := results.solution(0).variable):
            return
        # The saved file ends with every column's value, and then every column's reduced cost.
        saved = np.fromfile(self._saved)[-2 * len(columns) : -len(columns)]
        printed = [column["Value"] for column in columns.values()]
        if len(saved) == len(printed) and np.allclose(saved, printed, rtol=_PRINTED_ERROR):
            for column, value in zip(columns.values(), saved.tolist()):
                column["Value"] = value
