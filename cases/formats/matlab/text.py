"""The functions on text that a case file may call, mostly to name its buses."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from cases.formats.matlab import values
from cases.formats.matlab.syntax import Fault
from cases.formats.matlab.values import Budget

_FIELD = re.compile(r"%[-+0 ]?\d{0,2}(?:\.\d{1,2})?[difegs]|%%?|\\.?")
_ESCAPES = {"%%": "%", "\\n": "\n", "\\t": "\t", "\\\\": "\\"}


def _rows(value: Any, budget: Budget) -> list[str]:
    items = list(value.T.flat) if values.is_cell(value) else [value]
    rows = [row for item in items for row in values.text_rows(_text(item))]
    budget.spend(sum(len(row) + 1 for row in rows))
    return rows


def _text(value: Any) -> Any:
    return value if isinstance(value, str) else values.characters(value)


def _char(budget: Budget, first: Any, *more: Any) -> Any:
    return values.padded([row for value in (first, *more) for row in _rows(value, budget)], budget)


def _cellstr(budget: Budget, value: Any) -> Any:
    if values.is_cell(value):
        return value
    rows = [row.rstrip() for row in _rows(value, budget)]
    return values.cell_array(rows, (len(rows), 1))


def _num2str(budget: Budget, value: Any) -> str:
    if isinstance(value, str):
        return value
    number = values.single(value)
    if not math.isfinite(number):
        return str(number).replace("inf", "Inf").replace("nan", "NaN")
    if number.is_integer():
        return str(int(number))
    return f"{number:.{max(math.floor(math.log10(abs(number))), 0) + 5}g}"


def _sprintf(budget: Budget, template: Any, *arguments: Any) -> str:
    """With one value for each field of the template."""
    refusal = Fault("sprintf is read only with one value for each %d, %f, %e, %g or %s")
    left = list(arguments)

    def filled(field: re.Match[str]) -> str:
        if field[0] in _ESCAPES:
            return _ESCAPES[field[0]]
        if not left or field[0] == "%" or field[0][0] != "%":
            raise refusal
        value = left.pop(0) if field[0][-1] == "s" else values.single(left.pop(0))
        if not isinstance(value, str | float) or (field[0][-1] in "di" and value % 1 != 0):
            raise refusal
        return field[0] % value

    if not isinstance(template, str):
        raise refusal
    text = _FIELD.sub(filled, template)
    if left:
        raise refusal
    return text


def _strcmp(budget: Budget, first: Any, second: Any) -> Any:
    many, one = (second, first) if isinstance(first, str) else (first, second)
    if not isinstance(one, str):
        raise Fault("strcmp is read only with text on one side")
    cells = many if values.is_cell(many) else values.cell_array([many], (1, 1))
    same = [isinstance(item, str) and item == one for item in cells.flat]
    return np.array(same, dtype=bool).reshape(cells.shape)


def _error(budget: Budget, *message: Any) -> None:
    words = " ".join(" ".join(part for part in message if isinstance(part, str)).split())
    shown = "".join(c if c.isprintable() else " " for c in words[:200])
    raise Fault(f'the file stops with the error "{shown}"')


TEXT_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "char": _char,
    "cellstr": _cellstr,
    "num2str": _num2str,
    "sprintf": _sprintf,
    "strcmp": _strcmp,
    "error": _error,
}
