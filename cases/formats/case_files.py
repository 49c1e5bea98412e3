"""From any form of case that a user has to a `Case`."""

import runpy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cases.errors import InputError
from cases.formats.case import Case, case_from_mpc
from cases.formats.matlab import read_m, read_mat
from cases.formats.psse import read_raw
from cases.formats.pypower_cases import pypower_case
from cases.limits import read_bytes

CASE_SUFFIXES = (".m", ".mat", ".py", ".json", ".raw")


def read_case(source: Any) -> Case:
    """Read a path, a PYPOWER dict, a pandapower net, or the name of a PYPOWER case."""
    if isinstance(source, Case):
        return source
    if isinstance(source, str):
        return case_from_mpc(pypower_case(source), source)
    if is_pandapower(source):
        from cases.formats.pandapower_nets import case_from_net

        return case_from_net(source)
    if isinstance(source, Mapping):
        return case_from_mpc(source, "the case")
    readers = {".m": read_m, ".mat": read_mat, ".py": _run_case_script, ".raw": read_raw}
    if source.suffix.lower() not in readers:
        raise InputError(f"{source}: a case file ends in one of {', '.join(CASE_SUFFIXES)}")
    return case_from_mpc(readers[source.suffix.lower()](source), str(source))


def is_pandapower(source: Any) -> bool:
    if isinstance(source, Path):
        return source.suffix.lower() == ".json"
    return any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__)


def _run_case_script(path: Path) -> Mapping[str, Any]:
    """PYPOWER's own loader needs the function to be named as the file, and hides the cause."""
    read_bytes(path)  # for its limit on size
    try:
        # PYPOWER's savecase writes these names without importing them.
        given = {"array": np.array, "inf": np.inf, "nan": np.nan}
        names = runpy.run_path(str(path), given, run_name="case_script")
        own = [
            value
            for name, value in names.items()
            if callable(value) and getattr(value, "__module__", "") == "case_script"
            if not name.startswith("_")
        ]
        function = names.get(path.stem) if callable(names.get(path.stem)) else None
        function = function or (own[0] if len(own) == 1 else None)
        made = function() if function else names.get("ppc", names.get("mpc"))
    except (Exception, SystemExit) as error:
        raise InputError(f"{path}{_line(error, path)}: {type(error).__name__}: {error}") from None
    if isinstance(made, tuple) and len(made) in (4, 6):
        fields = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
        return {"version": "1", **dict(zip(fields, made))}
    if not isinstance(made, Mapping):
        raise InputError(f"{path}: expected a function {path.stem}() that returns the case's dict")
    return made


def _line(error: BaseException, path: Path) -> str:
    line, frame = "", error.__traceback__
    while frame:
        if frame.tb_frame.f_code.co_filename == str(path):
            line = f", line {frame.tb_lineno}"
        frame = frame.tb_next
    return line
