"""A check of a `.mat` file's framing.

SciPy allocates whatever sizes a file states, and an unknown type code can crash it, so both are
checked first. The layout is that of MathWorks' "MAT-File Format", level 5.
"""

import math
import struct
import zlib
from collections.abc import Iterator

from cases import limits

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX_FLAG = 0x800
_CHUNK_BYTES = 1 << 14


def checked_contents(data: bytes, source: str) -> bytes:
    """The file, unpacked. A ValueError or a struct.error means that it is damaged."""
    if 0 in data[:4]:
        return data  # Level 4 holds bare matrices only, which SciPy checks against the file.
    order = {b"IM": "<", b"MI": ">"}[data[126:_HEADER_BYTES]]
    pieces: list[bytes | memoryview] = [data[:_HEADER_BYTES]]
    size = 0
    for kind, body in _elements(memoryview(data)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            kind, body = next(_elements(memoryview(_unpack(body, size, source)), order))
        if kind != _MATRIX:
            raise ValueError("not a variable")
        _check_array(body, order, source, 0)
        size += len(body)
        pieces += [struct.pack(order + "II", kind, len(body)), body]
    return b"".join(pieces)


def _unpack(body: memoryview, size: int, source: str) -> bytes:
    # Measure first, keeping nothing, so that a file past the limit takes no memory.
    stream = zlib.decompressobj()
    for start in range(0, len(body), _CHUNK_BYTES):
        size += len(stream.decompress(body[start : start + _CHUNK_BYTES]))
        limits.check_bytes(size, f"{source}, unpacked")
    return zlib.decompressobj().decompress(body)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, length = struct.unpack_from(order + "II", data, at)
        if kind >> 16:
            yield kind & 0xFFFF, data[at + 4 : at + 4 + min(4, kind >> 16)]
            at += 8
            continue
        # Octave overstates the length of some arrays, by less than one element.
        if at + 8 + length > len(data) + (7 if kind == _MATRIX else 0):
            raise ValueError("cut short")
        yield kind, data[at + 8 : at + 8 + length]
        at += 8 + length + (0 if kind == _COMPRESSED else -length % 8)


def _check_array(body: memoryview, order: str, source: str, depth: int) -> None:
    limits.check_nesting(depth, source)
    parts = list(_elements(body, order))
    if not parts:
        return
    arrays = [part for kind, part in parts if kind == _MATRIX]
    plain = len(parts) - len(arrays)
    if any(kind not in _DATA_TYPES for kind, _ in parts[:plain]) or len(parts[0][1]) != 8:
        raise ValueError("unknown type")
    (flags,) = struct.unpack_from(order + "I", parts[0][1])
    form, imaginary = flags & 0xFF, bool(flags & _COMPLEX_FLAG)
    wanted = (4, 1) if form == _OPAQUE else (3, 1)
    if form not in (_FUNCTION, _OPAQUE):
        shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}i", parts[1][1])
        if len(shape) < 2 or min(shape) < 0:
            raise ValueError("impossible size")
        # A sparse matrix takes memory by its rows and columns, not by its cells.
        cells = max(shape) if form == _SPARSE else math.prod(max(1, length) for length in shape)
        limits.check_cells(cells, source)
        count = math.prod(shape)
        if form in (_STRUCT, _OBJECT):
            (width,) = struct.unpack(order + "i", parts[plain - 2][1])
            wanted = (3 + form, count * (len(parts[plain - 1][1]) // width))
        elif form == _CELL:
            wanted = (3, count)
        else:
            wanted = ((6 if form == _SPARSE else 4) + (imaginary and form != _CHAR), 0)
        if form != _SPARSE and count > len(body):
            raise ValueError("more cells than bytes")
    if (plain, len(arrays)) != wanted:
        raise ValueError("wrong number of parts")
    for array in arrays:
        _check_array(array, order, source, depth + 1)
