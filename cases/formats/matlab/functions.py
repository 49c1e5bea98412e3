"""The MATLAB and MATPOWER functions that a case file may call."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cases.formats.matlab.syntax import Fault
from cases.formats.matlab.text import TEXT_FUNCTIONS
from cases.formats.matlab.values import (
    Budget,
    common_shape,
    is_cell,
    numeric,
    real,
    scalar,
    whole,
)


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# In the order that MATPOWER's functions return them, which is not the order of the columns.
COLUMNS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
    "idx_ct": _numbered("CT_LABEL CT_PROB CT_TABLE")
    | _numbered("CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH")
    | _numbered("CT_ROW CT_COL CT_CHGTYPE", 4)
    | _numbered("CT_REP CT_REL CT_ADD")
    | {"CT_NEWVAL": 7, "CT_TLOAD": 7, "CT_TAREALOAD": 8}
    | _numbered("CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ")
    | _numbered("CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P", 4)
    | {"CT_TGENCOST": 9, "CT_TAREAGENCOST": 10, "CT_MODCOST_F": -1, "CT_MODCOST_X": -2},
}


def _elementwise(function: Any, budget: Budget, value: Any) -> Any:
    return real(function(numeric(value)), numeric(value))


def _round(values: Any) -> Any:
    """MATLAB rounds halves away from zero, and NumPy to even."""
    halves = np.abs(values - np.trunc(values)) == 0.5
    return np.where(halves, np.trunc(values) + np.sign(values), np.round(values))


def _filled(fill: float | bool, budget: Budget, *sizes: Any) -> Any:
    if len(sizes) == 1:
        sizes = tuple(map(scalar, sizes[0].flat)) if numeric(sizes[0]).size == 2 else sizes * 2
    if len(sizes) > 2:
        raise Fault("a matrix has two dimensions")
    shape = [max(0, whole(size)) for size in sizes] or [1, 1]
    budget.spend(*shape)
    return np.full(shape, fill)


def _shape(value: Any) -> tuple[int, ...]:
    if isinstance(value, str):
        return (int(bool(value)), len(value))
    return (1, 1) if isinstance(value, dict) else value.shape


def _size(budget: Budget, value: Any, dimension: Any = None) -> Any:
    if dimension is None:
        return np.array([_shape(value)], dtype=float)
    return scalar(_shape(value)[_axis(dimension)])


def _axis(dimension: Any) -> int:
    if whole(dimension) not in (1, 2):
        raise Fault("the dimension must be 1 or 2")
    return whole(dimension) - 1


def _reduce(function: Any, budget: Budget, value: Any, dimension: Any = None) -> Any:
    if dimension is None and numeric(value).shape == (0, 0):
        return function(numeric(value), keepdims=True)
    axis = int(len(numeric(value)) == 1) if dimension is None else _axis(dimension)
    return function(numeric(value), axis=axis, keepdims=True)


def _extreme(function: Any, budget: Budget, value: Any, other: Any = None) -> Any:
    if other is None:
        return _reduce(function.reduce, budget, value) if numeric(value).size else np.zeros((0, 0))
    common_shape(numeric(value), numeric(other), budget)
    return function(numeric(value), numeric(other))


def _find(budget: Budget, value: Any) -> Any:
    found = np.flatnonzero(numeric(value).T) + 1.0
    return found[None, :] if len(value) == 1 else found[:, None]


def _repmat(budget: Budget, value: Any, rows: Any, columns: Any) -> Any:
    if not isinstance(value, np.ndarray):
        raise Fault("repmat takes a matrix or a cell array")
    times = max(0, whole(rows)), max(0, whole(columns))
    budget.spend(*value.shape, *times)
    return np.tile(value, times)


def _sparse(budget: Budget, rows: Any, columns: Any, *rest: Any) -> Any:
    """As savecase writes it: `sparse(i, j, s, m, n)` or `sparse(m, n)`. It is kept dense."""
    if not rest:
        return _filled(0.0, budget, rows, columns)
    if len(rest) != 3:
        raise Fault("sparse is read only as sparse(i, j, s, m, n) or sparse(m, n)")
    matrix = _filled(0.0, budget, *rest[1:])
    i, j, entries = (numeric(part).ravel(order="F") for part in (rows, columns, rest[0]))
    inside = [np.all((k >= 1) & (k <= n) & (k % 1 == 0)) for k, n in zip((i, j), matrix.shape)]
    if not all(inside) or len(i) != len(j) or len(entries) not in (1, len(i)):
        raise Fault("the subscripts of sparse do not fit its size or its values")
    np.add.at(matrix, (i.astype(int) - 1, j.astype(int) - 1), entries)
    return matrix


def _struct(budget: Budget, *pairs: Any) -> Any:
    names, values = pairs[::2], pairs[1::2]
    if len(names) != len(values) or not all(isinstance(name, str) for name in names):
        raise Fault("struct takes pairs of a name and a value")
    if any(is_cell(value) and value.size != 1 for value in values):
        raise Fault("arrays of structs are not read")
    return {name: value[0, 0] if is_cell(value) else value for name, value in zip(names, values)}


def _remainder(function: Any, budget: Budget, value: Any, divisor: Any) -> Any:
    a, b = numeric(value), numeric(divisor)
    common_shape(a, b, budget)
    return np.where((b == 0) & (function is np.mod), a, function(a, b))


def _isfield(budget: Budget, value: Any, name: Any) -> Any:
    if not isinstance(name, str):
        raise Fault("isfield is read only with one name")
    return np.array([[isinstance(value, dict) and name in value]])


_SAME_NAME = "sqrt exp log log10 abs sign floor ceil fix sin cos tan deg2rad rad2deg isinf isnan"
_ELEMENTWISE = {name: getattr(np, name) for name in _SAME_NAME.split()} | {
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
    **{"isfinite": np.isfinite, "round": _round},
}
_FILLS = {
    **{"zeros": 0.0, "ones": 1.0, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan},
    **{"true": True, "false": False},
}

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: partial(_elementwise, function) for name, function in _ELEMENTWISE.items()},
    **{name: partial(_filled, fill) for name, fill in _FILLS.items()},
    **{name: partial(_reduce, getattr(np, name)) for name in ("sum", "any", "all")},
    "min": partial(_extreme, np.fmin),
    "max": partial(_extreme, np.fmax),
    "pi": lambda budget: scalar(np.pi),
    "eps": lambda budget: scalar(2.0**-52),
    "size": _size,
    "numel": lambda budget, value: scalar(np.prod(_shape(value), dtype=float)),
    "length": lambda budget, value: scalar(max(_shape(value)) if min(_shape(value)) else 0),
    "isempty": lambda budget, value: np.array([[0 in _shape(value)]]),
    "find": _find,
    "repmat": _repmat,
    "sparse": _sparse,
    "struct": _struct,
    "isfield": _isfield,
    "ismember": lambda budget, value, among: np.isin(numeric(value), numeric(among)),
    "mod": partial(_remainder, np.mod),
    "rem": partial(_remainder, np.fmod),
    **TEXT_FUNCTIONS,
}
