"""Reading, setting and deleting parts of a matrix. A subscript of None is a lone colon."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cases.arrays import Ints
from cases.formats.matlab.syntax import Fault
from cases.formats.matlab.values import Budget, cell_array, is_cell, is_text, numeric, size_text


def extents(array: Any, subscripts: int) -> tuple[int, ...]:
    """What `end` means in each of so many subscripts."""
    if not isinstance(array, np.ndarray):
        raise Fault("only a matrix or a cell array takes subscripts")
    if subscripts not in (1, 2):
        raise Fault("a matrix takes one or two subscripts")
    return array.shape if subscripts == 2 else (array.size,)


def _positions(subscript: Any, extent: int, budget: Budget, grow: bool = False) -> Ints:
    budget.spend(extent if subscript is None else numeric(subscript).size)
    if subscript is None:
        return np.arange(extent)
    flat = subscript.ravel(order="F")
    if flat.dtype == bool:
        flat = np.flatnonzero(flat) + 1
    if not np.all((flat >= 1) & (flat == np.floor(flat))):
        raise Fault("a subscript must be a whole number from 1")
    if flat.size and flat.max() > (2**53 if grow else extent):
        raise Fault(f"subscript {flat.max():g} is past the end, which is {extent}")
    return flat.astype(np.int64) - 1


def select(array: Any, subscripts: Sequence[Any], budget: Budget) -> Any:
    sizes = extents(array, len(subscripts))
    positions = [_positions(s, size, budget) for s, size in zip(subscripts, sizes)]
    budget.spend(*map(len, positions))
    if len(positions) == 2:
        return array[np.ix_(*positions)]
    picked, (subscript,) = array.T.flat[positions[0]], subscripts
    if subscript is None:
        return picked[:, None]
    if 1 in subscript.shape and 1 in array.shape and array.size != 1:
        return picked[None, :] if array.shape[0] == 1 else picked[:, None]
    if subscript.dtype == bool:
        return picked[None, :] if subscript.shape[0] == 1 else picked[:, None]
    return picked.reshape(subscript.shape, order="F")


def store(array: Any, subscripts: Sequence[Any], value: Any, budget: Budget) -> Any:
    """The array with a part set, in place unless it has to grow."""
    sizes = list(extents(array, len(subscripts)))
    if is_text(array):
        raise Fault("a part of text cannot be set; build the text in square brackets")
    if is_cell(value) and not array.size:
        array = array.astype(object)
    if is_cell(array):
        value = value if is_cell(value) else cell_array([value], (1, 1))
    elif numeric(value) is value and array.dtype == bool:
        budget.spend(array.size)
        array = array.astype(float)
    if array.shape == (0, 0) and len(sizes) == 2:
        lone = sum(subscript is None for subscript in subscripts) == 1
        sizes = [value.size] * 2 if lone and 1 in value.shape else list(value.shape)
    positions = [_positions(s, size, budget, grow=True) for s, size in zip(subscripts, sizes)]
    shape = tuple(map(len, positions))
    budget.spend(*shape)
    if value.size != 1:
        fits = [n for n in shape if n != 1] == [n for n in value.shape if n != 1]
        if not (
            fits or (len(shape) == 1 and shape[0] == value.size) or (0 in shape and not value.size)
        ):
            raise Fault(f"{size_text(value)} values do not fit {'×'.join(map(str, shape))} places")
        value = value.reshape(shape, order="F")
    needed = [int(position.max(initial=-1)) + 1 for position in positions]
    if len(positions) == 2:
        array = _grown(array, needed, budget)
        array[np.ix_(*positions)] = value
        return array
    if needed[0] > array.size:
        if min(array.shape) > 1:
            raise Fault(f"subscript {needed[0]} is past the end, which is {array.size}")
        array = _grown(array, [1, needed[0]] if len(array) <= 1 else [needed[0], 1], budget)
    if shape[0]:
        array[np.unravel_index(positions[0], array.shape, order="F")] = value.ravel()
    return array


def _grown(array: Any, needed: Sequence[int], budget: Budget) -> Any:
    shape = tuple(map(max, array.shape, needed))
    if shape == array.shape:
        return array
    budget.spend(*shape)
    grown = np.zeros(shape, array.dtype)
    if is_cell(array):
        budget.spend(*shape, 10)
        grown.fill(np.zeros((0, 0)))
    grown[: array.shape[0], : array.shape[1]] = array
    return grown


def delete(array: Any, subscripts: Sequence[Any], budget: Budget) -> Any:
    """`array(subscripts) = []`."""
    sizes = extents(array, len(subscripts))
    budget.spend(array.size)
    if len(sizes) == 1 and 1 in array.shape:
        return np.delete(array, _positions(subscripts[0], sizes[0], budget), int(len(array) == 1))
    for axis in range(2 * (len(sizes) - 1)):
        if subscripts[1 - axis] is None:
            return np.delete(array, _positions(subscripts[axis], sizes[axis], budget), axis)
    raise Fault("only whole rows or columns can be deleted")
