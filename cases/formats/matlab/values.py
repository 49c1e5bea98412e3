"""MATLAB's values and operators.

A number or a matrix is a 2-D array of floats or booleans, a cell array is a 2-D array of objects,
a row of text is a `str`, several rows are a 2-D array of characters, and a struct is a `dict`.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cases.arrays import Floats
from cases.formats.matlab.syntax import Fault
from cases.limits import MAX_CELLS, MAX_NESTING

_ELEMENTWISE: dict[str, Any] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, ".*": np.multiply},
    **{"/": np.divide, "./": np.divide, "^": np.power, ".^": np.power},
    **{"==": np.equal, "~=": np.not_equal, "!=": np.not_equal},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"&": np.logical_and, "|": np.logical_or},
}
_OBJECT_COST = 50


class Budget:
    """The cells that a file may still compute. It keeps time and memory linear in file size."""

    def __init__(self) -> None:
        self.left = 20_000_000

    def add_file(self, characters: int) -> None:
        self.left += 20 * characters

    def spend(self, *shape: int) -> None:
        """Pay for an array of this shape, before it is made."""
        cells = math.prod(max(int(length), 1) for length in shape)
        self.left -= cells
        if self.left < 0 or cells > MAX_CELLS:
            raise Fault("the statements compute more numbers than the limit for a file this size")

    def copy(self, value: Any, depth: int = 0) -> Any:
        if depth > MAX_NESTING:
            raise Fault(f"nesting is over the limit of {MAX_NESTING} levels")
        if isinstance(value, dict):
            self.spend(len(value), _OBJECT_COST)
            return {name: self.copy(item, depth + 1) for name, item in value.items()}
        if isinstance(value, str):
            return value
        self.spend(value.size, _OBJECT_COST if is_cell(value) else 1)
        if is_cell(value):
            return cell_array([self.copy(item, depth + 1) for item in value.flat], value.shape)
        return value.copy()


def scalar(number: float) -> Floats:
    return np.array([[number]], dtype=float)


def is_cell(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def cell_array(items: Sequence[Any], shape: tuple[int, ...]) -> Any:
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


def is_text(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, np.ndarray) and value.dtype.kind == "U")


def characters(value: Any) -> Any:
    """Text or character codes as a 2-D array of characters."""
    if isinstance(value, str):
        return np.array(list(value), "U1").reshape(int(bool(value)), len(value))
    if is_text(value):
        return value
    codes = np.nan_to_num(numeric(value))
    # MATLAB's characters have 16 bits. A lone surrogate could not be written out again.
    valid = (codes >= 0) & (codes < 0x10000) & ((codes < 0xD800) | (codes >= 0xE000))
    return np.where(valid, codes, 0xFFFD).astype(np.uint32).view("U1")


def text_rows(value: Any) -> list[str]:
    if isinstance(value, str):
        return [value]
    return ["".join(c or "\0" for c in row) for row in value.tolist()]  # NumPy drops a NUL


def as_value(array: Any) -> Any:
    """One row of characters is a `str`."""
    return "".join(text_rows(array)) if is_text(array) and len(array) <= 1 else array


def padded(rows: Sequence[str], budget: Budget) -> Any:
    """Rows of text, filled with spaces to one length."""
    width = max(map(len, rows), default=0)
    budget.spend(len(rows), width)
    return as_value(characters("".join(r.ljust(width) for r in rows)).reshape(len(rows), width))


def numeric(value: Any) -> Floats:
    if not isinstance(value, np.ndarray) or value.dtype.kind in "OU":
        kind = "text" if is_text(value) else "a struct or a cell array"
        raise Fault(f"expected numbers, but found {kind}")
    return value.astype(float, copy=False)


def single(value: Any) -> float:
    if numeric(value).size != 1:
        raise Fault(f"expected one number, but found a {size_text(value)} matrix")
    return float(value.item())


def whole(value: Any) -> int:
    number = single(value)
    if not number.is_integer():
        raise Fault(f"expected a whole number, but found {number:g}")
    return int(number)


def size_text(value: Any) -> str:
    return "×".join(map(str, value.shape))


def truth(value: Any) -> bool:
    if np.isnan(numeric(value)).any():
        raise Fault("NaN is neither true nor false")
    return bool(value.size and value.all())


def real(result: Any, *operands: Floats) -> Any:
    """Refuse a NaN that NumPy gives where MATLAB would give a complex number."""
    made = np.isnan(result)
    for operand in operands:
        made = made & np.isfinite(operand)
    if made.any():
        raise Fault("the result is a complex number")
    return result


def common_shape(a: Floats, b: Floats, budget: Budget) -> None:
    try:
        budget.spend(*np.broadcast_shapes(a.shape, b.shape))
    except ValueError:
        raise Fault(f"the sizes {size_text(a)} and {size_text(b)} do not agree") from None


def operate(symbol: str, left: Any, right: Any, budget: Budget) -> Any:
    a, b = numeric(left), numeric(right)
    if symbol == "*" and a.size != 1 and b.size != 1:
        if a.shape[1] != b.shape[0]:
            raise Fault(f"a {size_text(a)} matrix cannot multiply a {size_text(b)} one")
        budget.spend(*a.shape, b.shape[1])
        return a @ b
    if (symbol in ("/", "^") and b.size != 1) or (symbol == "^" and a.size != 1):
        raise Fault(f'"{symbol}" of matrices is not read; ".{symbol}" works cell by cell')
    common_shape(a, b, budget)
    result = _ELEMENTWISE[symbol](a, b)
    return real(result, a, b) if "^" in symbol else result


def span(bounds: Sequence[Any], budget: Budget) -> Floats:
    """`first:last` or `first:step:last`."""
    first, *middle, last = map(single, bounds)
    step = middle[0] if middle else 1.0
    steps = (last - first) / step if step else -1.0
    if not math.isfinite(steps):
        raise Fault("the range has no end")
    count = max(0, math.floor(steps + 1e-10) + 1)
    budget.spend(count)
    numbers = first + step * np.arange(count, dtype=float)[None, :]
    return np.minimum(numbers, last) if step > 0 else np.maximum(numbers, last)


def join(parts: Sequence[Any], axis: int, budget: Budget, offsets: Sequence[int]) -> Any:
    """Put values side by side (axis 1) or one below another (axis 0)."""
    if parts and all(isinstance(part, str) for part in parts):
        if axis == 0 and len(parts) > 1:
            return padded([part for part in parts if part], budget)
        budget.spend(sum(map(len, parts)))
        return "".join(parts)
    cells = any(map(is_cell, parts))
    if not cells and any(map(is_text, parts)):
        budget.spend(sum(len(part) for part in parts if isinstance(part, str)))
        parts = [characters(part) for part in parts]  # beside text, a number is a character's code
    blocks = []
    for part, at in zip(parts, offsets):
        if isinstance(part, np.ndarray) and not part.size:
            continue
        if cells and not is_cell(part):
            part = cell_array([part], (1, 1))
        if not isinstance(part, np.ndarray):
            raise Fault("a matrix holds only numbers", at)
        blocks.append(part)
        found, wanted = part.shape[1 - axis], blocks[0].shape[1 - axis]
        if found != wanted and axis == 0:
            raise Fault(f"this row has {found} values, but the first has {wanted}", at)
        if found != wanted:
            raise Fault(f"{found} rows cannot stand beside {wanted}", at)
    budget.spend(sum(block.size for block in blocks))
    if not blocks:
        return np.zeros((0, 0), object if cells else float)
    return as_value(np.concatenate(blocks, axis))
