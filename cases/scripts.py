"""What `runopf` and `rundcopf` share: PYPOWER's arguments in, and its results dict out."""

import os
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pypower.idx_brch import ANGMAX, ANGMIN
from pypower.ppoption import ppoption
from pypower.printpf import printpf
from pypower.savecase import savecase

from cases.errors import InputError, likely_name, listing
from cases.formats.case import Case, unsaved_fields
from cases.formats.case_files import is_pandapower, read_case
from cases.results.result import Result
from cases.results.solved_case import save_solved_case, solved_case, unsolved_case
from cases.study.inputs import gather
from cases.study.loading import Study, load_study

# The values that can be honoured. PIPS and Ipopt stand for any interior-point solver.
_CHOICES = {
    "OPF_ALG": (0, 560, 565, 580),
    "OPF_ALG_DC": (0, 200, 250, 400),
    "OPF_FLOW_LIM": (0, 1, 2),
    "RETURN_RAW_DER": (0,),
}
_NOT_IN_PY = ("dcline", "flow_limit", "branch_extra")


def run_script(
    clear: Callable[[Study], Result],
    dc: bool,
    casedata: Any,
    ppopt: Mapping[str, Any] | None,
    fname: str | os.PathLike[str],
    solvedcase: str | os.PathLike[str],
) -> dict[str, Any]:
    started, options = time.perf_counter(), _options({} if ppopt is None else ppopt, dc)
    for path in map(Path, filter(None, (fname, solvedcase))):
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"{path}: this must name a file in a folder that exists")
    given = _case(casedata)
    study = load_study(_as_the_options_say(given, options))
    result = clear(study)
    for note in (*_lone_zeros(study), *study.notes, *result.summary.get("notes", ())):
        warnings.warn(note, stacklevel=3)
    if result.solved:
        ppc = solved_case(result, 1)
        ppc["branch"][:, ANGMIN : ANGMAX + 1] = given.branch[:, ANGMIN:]
    else:
        ppc = unsolved_case(given)
    ppc |= {"et": time.perf_counter() - started, "status": result.status}
    ppc["message"] = result.summary.get("message", "")

    if not result.solved:
        if options["VERBOSE"]:
            sys.stderr.write(f"{result.status}: {ppc['message']}\n")
    elif len(ppc["bus"]) == 1:
        if options["OUT_ALL"]:
            warnings.warn("PYPOWER's printpf cannot print a case of one bus.", stacklevel=3)
    elif fname:
        with Path(fname).open("a", encoding="utf-8") as file:
            printpf(ppc, file, options)
    else:
        printpf(ppc, sys.stdout, options)
    if solvedcase:
        if Path(solvedcase).suffix in (".m", ".mat"):
            save_solved_case(ppc, Path(solvedcase))
        else:
            if lost := [name for name in _NOT_IN_PY if np.size(ppc.get(name, ()))]:
                warnings.warn(
                    f"{solvedcase}: PYPOWER's savecase leaves out {', '.join(lost)}, so this file "
                    "is another problem; save it as .m or .mat to keep them.",
                    stacklevel=3,
                )
            savecase(os.fspath(solvedcase), ppc)
    is_dict = isinstance(casedata, Mapping) and not is_pandapower(casedata)
    return ppc | (unsaved_fields(casedata) if is_dict else {})


def _lone_zeros(study: Study) -> list[str]:
    """PYPOWER takes any 0 in ANGMIN or ANGMAX as no limit, and MATPOWER only two together."""
    branches = study.network.branches
    lone = branches.rows[(branches.angle_min_rad == 0) | (branches.angle_max_rad == 0)]
    note = (
        f"Branch {listing(lone + 1)}: a lone 0 in ANGMIN or ANGMAX is a limit of 0 degrees, as in "
        "MATPOWER. PYPOWER reads it as no limit, so its answer may differ; for none, write -360 "
        "or 360."
    )
    return [note] if len(lone) else []


def _options(given: Mapping[str, Any], dc: bool) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"ppopt: give the dict of ppoption(), not {type(given).__name__}")
    # PYPOWER's own opf leaves this key in a dict that it has been given.
    options: dict[str, Any] = ppoption() | {"OPF_ALG_POLY": 0}
    for name, value in given.items():
        if name not in options:
            likely = likely_name(str(name), [known.lower() for known in options])
            hint = f"; did you mean {likely.upper()}?" if likely else ""
            raise InputError(f"ppopt: {name} is not a PYPOWER option{hint}")
        if name in _CHOICES and value not in _CHOICES[name]:
            raise InputError(
                f"ppopt: {name}={value} cannot be honoured; it may be {_CHOICES[name]}"
            )
    if given.get("PF_DC") and not dc:
        raise InputError("ppopt: PF_DC asks for the DC model; call dcuc.rundcopf for that")
    return {**options, **given, "PF_DC": dc}


def _case(casedata: Any) -> Case:
    """As in PYPOWER, the default is case9, and a file's suffix may be left off."""
    if isinstance(casedata, str | os.PathLike) and not Path(casedata).is_file():
        files = (Path(f"{casedata}{suffix}") for suffix in (".mat", ".py", ".m"))
        casedata = next((path for path in files if path.is_file()), casedata)
    inputs = gather("case9" if casedata is None else casedata)
    if inputs.tables or inputs.settings or inputs.case is None:
        raise InputError(f"{inputs.name}: this is a study, not a bare case; use analysis.clear")
    return read_case(inputs.case)


def _as_the_options_say(case: Case, options: Mapping[str, Any]) -> Case:
    if options["OPF_FLOW_LIM"]:
        case = replace(
            case, extras={**case.extras, "flow_limit": "SPI"[int(options["OPF_FLOW_LIM"])]}
        )
    if options["OPF_IGNORE_ANG_LIM"]:
        case = replace(case, branch=case.branch.copy())
        case.branch[:, ANGMIN:] = 0
    return case
