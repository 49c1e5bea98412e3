"""A fingerprint of each table and of the summary, which is stored with a result.

It shows that a copy was edited, even in a number that nothing can recompute. It is no signature:
whoever edits a result can write a new one.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cases.arrays import Floats

# A table's numbers count to nine digits, so that it may pass through pandas or a spreadsheet.
_BITS = 32


def digest_of(summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    """By file. `summary` must be plain JSON."""
    found = {"summary.json": hashlib.sha256(json.dumps(summary, sort_keys=True).encode())}
    for name, table in tables.items():
        own = found[f"{name}.csv"] = hashlib.sha256(json.dumps(list(map(str, table))).encode())
        for _, column in table.items():
            own.update(_rounded(_as_numbers(column)).tobytes())
    return {name: own.hexdigest()[:20] for name, own in found.items()}


def _as_numbers(column: pd.Series) -> Floats:
    """The same whichever type a reader has given the column."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy(float)
    codes, cells = pd.factorize(column)
    return np.array([*(_number(str(cell)) for cell in cells), np.nan])[codes]


def _number(cell: str) -> float:
    try:
        return float({"": "nan", "true": "1", "false": "0"}.get(cell.lower(), cell))
    except ValueError:
        text = cell.replace("\r\n", "\n").encode(errors="backslashreplace")
        return float(int.from_bytes(hashlib.sha256(text).digest()[:6]))


def _rounded(values: Floats) -> Floats:
    fraction, exponent = np.frexp(values)
    rounded = np.ldexp(np.round(np.ldexp(fraction, _BITS)), exponent - _BITS) + 0.0
    return np.where(np.isnan(values), np.nan, rounded).astype("<f8")
