"""Between MATLAB's values and the case dict, with what MATPOWER's `loadcase` does on the way."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from cases.arrays import Floats
from cases.errors import InputError
from cases.formats.matlab.values import cell_array, is_cell, is_text, text_rows
from cases.limits import MAX_NESTING, check_nesting

VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_MATRICES = ("bus", "gen", "branch", "areas", "gencost", "dcline", "dclinecost")
_NAME_LISTS = ("bus_name", "gentype", "genfuel")
_FIELD = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,62}")
_GEN_COLUMNS = 21
MAX_DENSE_CELLS = 1_000_000
"""A larger sparse matrix, such as a stored Ybus, is not filled out with its zeros."""


def case_among(variables: dict[str, Any], source: str) -> dict[str, Any]:
    """The case in a set of variables: `mpc`, bare matrices, or the only struct with buses."""
    if isinstance(variables.get("mpc"), dict):
        return case_struct(variables["mpc"], source)
    structs = [name for name, v in variables.items() if isinstance(v, dict) and "bus" in v]
    if "bus" in variables or not structs:
        return case_struct(variables, source)
    if len(structs) > 1:
        raise InputError(f'{source}: holds several cases ({", ".join(structs)}); call one "mpc"')
    return case_struct(variables[structs[0]], source)


def case_struct(fields: dict[str, Any], source: str) -> dict[str, Any]:
    """The version 2 case with these fields."""
    for name in VERSION_1_OUTPUTS[:4]:
        if name not in fields:
            raise InputError(f'{source}: is not a MATPOWER case; it has no "{name}"')
    case = {name: _plain(value) for name, value in fields.items()}
    for name in _MATRICES:
        if isinstance(case.get(name), float):
            case[name] = np.array([[case[name]]])
        if name == "areas":  # no model reads it
            continue
        if name in case and getattr(case[name], "dtype", None) != np.float64:
            raise InputError(f'{source}: "{name}" is not a matrix of real numbers')
        if name in case and case[name].ndim != 2:
            raise InputError(f'{source}: "{name}" has more than two dimensions')
    for name in _NAME_LISTS:
        if is_cell(fields.get(name)) and len(fields[name]) == 1 and fields[name].size > 1:
            case[name] = case[name][0]
    if not isinstance(case["baseMVA"], float):
        raise InputError(f'{source}: "baseMVA" is not a single number')
    if getattr(case.get("areas"), "size", None) == 0:
        del case["areas"]
    version = case.get("version", "1" if case["gen"].shape[1] < _GEN_COLUMNS else "2")
    version = f"{version:g}" if isinstance(version, float) else str(version)
    if version not in ("1", "2"):
        raise InputError(f"{source}: the version must be '1' or '2', not {version[:20]!r}")
    if version == "1":
        case["gen"], case["branch"] = _from_version_1(case["gen"], case["branch"], source)
    return case | {"version": "2"}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, str) or hasattr(value, "toarray"):
        return value
    if is_text(value):
        return [row.rstrip() for row in text_rows(value)]
    if is_cell(value):
        if value.shape[1] == 1 or not value.size:
            return [_plain(item) for item in value.flat]
        return [[_plain(item) for item in row] for row in value]
    if value.dtype.kind == "c":
        return value
    return float(value.item()) if value.size == 1 else np.ascontiguousarray(value, dtype=float)


def _from_version_1(gen: Floats, branch: Floats, source: str) -> tuple[Floats, Floats]:
    """Insert the columns that version 2 added before the results: capability, ramps, angles."""
    for name, matrix, least in (("gen", gen, 10), ("branch", branch, 11)):
        if matrix.size and matrix.shape[1] < least:
            raise InputError(f'{source}: "{name}" has {matrix.shape[1]} columns, and needs {least}')
    gen = gen if gen.size else np.zeros((0, 10))
    branch = branch if branch.size else np.zeros((0, 11))
    gen_end = 14 if 14 <= gen.shape[1] < _GEN_COLUMNS else 10
    branch_end = max(end for end in (11, 15, 17) if end <= branch.shape[1])
    # MATPOWER drops the other columns without a word, though they may be limits.
    for name, dropped in (("gen", gen[:, gen_end:]), ("branch", branch[:, branch_end:])):
        if np.any((dropped != 0) & ((np.abs(dropped) < 360) | (name == "gen"))):
            raise InputError(
                f'{source}: is a version 1 case, but "{name}" has values in columns that version 1 '
                "lacks; make it a struct with mpc.version = '2', or remove them"
            )
    angles = np.tile([-360.0, 360.0], (len(branch), 1))
    multipliers = np.zeros((len(branch), 2 if branch_end == 17 else 0))
    return (
        np.hstack([gen[:, :10], np.zeros((len(gen), 11)), gen[:, 10:gen_end]]),
        np.hstack([branch[:, :11], angles, branch[:, 11:branch_end], multipliers]),
    )


def matlab_struct(case: Mapping[str, Any], source: str) -> dict[str, Any]:
    """A case dict as MATLAB's values, ready to be written."""
    version = str(case.get("version", "2")).removesuffix(".0")
    struct: dict[str, Any] = _matlab(
        {"version": version, **case} | {"version": version}, source, "mpc"
    )
    return struct


def can_be_saved(name: Any, value: Any) -> bool:
    """Whether a case with this field can be written out and read again."""
    try:
        # A struct in a cell array is written with two levels of brackets.
        _matlab({name: value}, "", "mpc", MAX_NESTING // 2)
    except (TypeError, ValueError):
        return False
    return isinstance(name, str)


def _matlab(value: Any, source: str, name: str, depth: int = 0) -> Any:
    check_nesting(depth, source)
    if isinstance(value, Mapping):
        for key in value:
            if not _FIELD.fullmatch(str(key)):
                raise InputError(f'{source}: "{key}" in {name} is not a valid MATLAB field name')
        return {k: _matlab(v, source, f"{name}.{k}", depth + 1) for k, v in value.items()}
    if isinstance(value, str):
        return str(value)
    if hasattr(value, "toarray") and math.prod(value.shape) <= MAX_DENSE_CELLS:
        value = value.toarray()
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        value = value.tolist()
    if isinstance(value, list | tuple) and not (name[4:] in _MATRICES and len(value)):
        widths = {len(row) if isinstance(row, list | tuple) else 0 for row in value}
        width = widths.pop() if len(widths) == 1 else 0
        items = [item for row in value for item in row] if width > 1 else value
        cells = [_matlab(item, source, name, depth + 1) for item in items]
        return cell_array(cells, (len(value), max(width, 1) if cells else 0))
    array = np.zeros((0, 0)) if value is None else np.asarray(value)
    if array.dtype.kind not in "biuf" or array.ndim > 2:
        raise InputError(f"{source}: {name} cannot be saved; it is not text or a real matrix")
    if array.ndim < 2:
        array = array.reshape((1, -1) if name[4:] in _MATRICES else (-1, 1))
    return array.astype(float)
