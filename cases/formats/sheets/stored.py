"""The CSV files of a result, which read back exactly and are safe to open in a spreadsheet."""

from __future__ import annotations

import io
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cases.errors import InputError
from cases.formats.sheets.grid import as_cell

if TYPE_CHECKING:
    import pandas as pd

# Text that already starts with apostrophes gains one more, so that removing one is exact.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[-=+@＝＋－＠])")
_SPECIAL = re.compile(r'[",;\t\r\n]|^\s|\s$')
_NOT_TEXT = re.compile(r"|[.0-9][-+.0-9e]*|inf|infinity|nan|true|false", re.IGNORECASE)
_QUOTED = re.compile(rb'"([^"]*+(?:""[^"]*+)*+)"')
# pandas does not tell "7" from 7, so quoted cells are tagged before it sees them.
_TAG = "\x01"
_CELLS_AT_ONCE = 500_000


def neutralise(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def restore(text: str) -> str:
    """The inverse of `neutralise`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Write UTF-8 CSV at full precision, without the index. A missing value is a blank."""
    columns = [
        column.to_numpy() if _is_plain(column) else _texts(column) for _, column in frame.items()
    ]
    names = [str(name) for name in frame.columns]
    rows = max(1, _CELLS_AT_ONCE // max(1, len(columns)))
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        file.write(",".join(name if name.isdigit() else _field(name) for name in names) + "\n")
        for start in range(0, len(frame) if columns else 0, rows):
            fields = [_fields(column[start : start + rows]) for column in columns]
            file.write("\n".join(map(",".join, zip(*fields))) + "\n")


def _is_plain(column: pd.Series) -> bool:
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"


def _fields(values: Any) -> list[str]:
    if isinstance(values, list):
        return values
    fields = list(map(repr, values.tolist()))
    if values.dtype.kind == "f":
        for row in np.flatnonzero(np.isnan(values)):
            fields[row] = ""
    return fields


def _texts(column: pd.Series) -> list[str]:
    values = column.tolist()
    known = {text: _field(text) for text in {v for v in values if isinstance(v, str)}}
    return [
        "" if blank else known[value] if isinstance(value, str) else _value(value)
        for value, blank in zip(values, column.isna().tolist())
    ]


def _value(value: object) -> str:
    return (
        str(value)
        if isinstance(value, int | float | np.number | np.bool_)
        else _field(str(as_cell(value)))
    )


def _field(text: str) -> str:
    text = neutralise(text)
    if _SPECIAL.search(text) or _NOT_TEXT.fullmatch(text) or text.startswith((_TAG, "\ufeff")):
        return '"' + text.replace('"', '""') + '"'
    return text


def read_table(path: Path) -> pd.DataFrame:
    """Read what `write_table` wrote."""
    import pandas as pd

    try:
        # No size limit: a result may be far larger than its study.
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    _check_shape(data, path.name)
    if not data.strip():
        return pd.DataFrame()
    try:
        frame = pd.read_csv(
            io.BytesIO(_QUOTED.sub(b'"' + _TAG.encode() + rb'\1"', data) if b'"' in data else data),
            float_precision="round_trip",
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            low_memory=False,
        )
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path.name}: is damaged ({str(error).strip()})") from None
    for name in frame.columns[frame.dtypes.map(lambda dtype: dtype.kind == "O").to_numpy(bool)]:
        texts = {v: _text(v) for v in frame[name].unique() if isinstance(v, str)}
        if any(key != text for key, text in texts.items()):
            frame[name] = frame[name].map(texts)
    frame.columns = [_text(name) for name in frame.columns]
    return frame


def _text(field: str) -> str:
    return restore(field.removeprefix(_TAG))


def _check_shape(data: bytes, source: str) -> None:
    """pandas would fill a short row with blanks, and take a cut number for a whole one."""
    bare = _QUOTED.sub(b"", data) if b'"' in data else data
    if not bare.endswith(b"\n") or b'"' in bare or b"\0" in bare:
        raise InputError(f"{source}: is damaged or cut short")
    rows = bare.translate(None, bytes(set(range(256)) - set(b",\n")))
    first = rows[: rows.index(b"\n") + 1]
    if rows != first * (len(rows) // len(first)):
        number, row = next(
            (n, row) for n, row in enumerate(rows.splitlines(True), 1) if row != first
        )
        raise InputError(
            f"{source}, row {number}: has {len(row)} cells but the header has {len(first)}"
        )
