"""MATPOWER's change tables, in `.m` files: the matrix that `apply_changes` takes."""

import re
from pathlib import Path

import numpy as np

from cases.arrays import Floats
from cases.errors import InputError
from cases.formats.matlab.functions import COLUMNS
from cases.formats.matlab.source import run_m
from cases.formats.sheets import read_text

CT = COLUMNS["idx_ct"]
_CONSTANTS = {name: str(number) for names in COLUMNS.values() for name, number in names.items()}
_PLAIN_ROW = re.compile(r"^[ \t]*+[0-9][\w \t.,+-]*+;?[ \t]*+(?=%|$)", re.MULTILINE)
_NAME = re.compile(r"(?<![\w.])[A-Z][A-Z_]*+\b")


def read_change_table(path: Path) -> Floats:
    """A row for each change: label, probability, table, row, column, kind of change, value."""
    outputs, variables = run_m(path, _with_numbers(read_text(path)))
    table = variables.get(outputs[0] if outputs else "chgtab")
    if not isinstance(table, np.ndarray) or table.dtype != np.float64 or table.shape[1] != 7:
        raise InputError(
            f"{path.name}: is not a change table; it must return a matrix with the 7 columns that "
            "MATPOWER's apply_changes takes"
        )
    changes = np.asarray(table)
    is_whole = (changes == np.round(changes))[:, [0, 2, 3, 4, 5]].all(axis=1)
    if len(wrong := np.flatnonzero(~(is_whole & np.isfinite(changes).all(axis=1)))):
        cause = "its numbers must be finite, and whole except for the probability and the value"
        raise InputError(f"{path.name}, change {wrong[0] + 1}: {cause}")
    if not len(changes):
        raise InputError(f"{path.name}: the change table has no rows")
    return changes


def _with_numbers(text: str) -> str:
    """Numbers for the constants in plain rows: a matrix of numbers alone is read far faster."""
    rest = _PLAIN_ROW.sub("", text)
    code = re.sub(r"%.*", "", rest)
    if "define_constants" not in code or not _CONSTANTS.keys().isdisjoint(_NAME.findall(code)):
        return text  # the names may be undefined, or be set to something else

    def numbered(row: re.Match[str]) -> str:
        return _NAME.sub(lambda name: _CONSTANTS.get(name[0], name[0]), row[0])

    return _PLAIN_ROW.sub(numbered, text)
