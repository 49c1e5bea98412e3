"""Text tables, with whichever separator they use."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from cases.errors import InputError
from cases.formats.sheets.body import count_values
from cases.formats.sheets.decoding import read_text
from cases.formats.sheets.grid import Cell, Grid, Row, grid_of_rows
from cases.formats.sheets.header import Schema, find_header
from cases.formats.sheets.numerals import decimal_marks
from cases.limits import check_cells

_SEPARATORS = ("\t", ";", ",", "|", " ")
_PLAIN = re.compile(r"\s*[-+]?[.,]?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?\s*")
_DECIMAL_COMMA = re.compile(r"-?[0-9]+(?:,[0-9]+)?")
# A stray point must fail to parse, since beside decimal commas it may mark thousands.
_COMMA_TO_POINT = str.maketrans(",.", ".?")


def read_delimited(path: Path, schema: Schema) -> Grid:
    source = path.name
    text = read_text(path)
    check_cells(text.count("\n"), source)
    lines = text.split("\n")
    layout = _layout_by_values if schema.others == "any" else _layout
    separator, (start, header) = layout(source, lines, schema)
    check_cells(max(text.count(separator), len(header) * (len(lines) - start - 1)), source)
    start += sum(str(cell).count("\n") for cell in header)
    return _plain_grid(source, header, lines, start, separator) or grid_of_rows(
        source, header, list(_rows(source, lines, start, separator)), separator
    )


def _rows(source: str, lines: list[str], start: int, separator: str) -> Iterator[Row]:
    """The rows after the first `start` lines, each with the line that it begins on."""
    ended = False

    def feed() -> Iterator[str]:
        nonlocal ended
        for line in islice(lines, start, None):
            yield (line.strip() if separator == " " else line) + "\n"
        ended = True

    reader = csv.reader(feed(), delimiter=separator, skipinitialspace=True)
    number = start + 1
    try:
        for cells in reader:
            if ended:
                raise InputError(f"{source}, row {number}: a quotation mark is never closed")
            yield number, cells
            number = start + reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{source}, row {number}: a cell is too long; is a quotation mark left open?"
        ) from None


def _layout(source: str, lines: list[str], schema: Schema) -> tuple[str, Row]:
    """The separator that makes most sense of the header, and that header."""
    found: list[tuple[tuple[int, bool], str, Row]] = []
    failure = None
    start = "".join(lines[:200])
    for separator in _SEPARATORS:
        if separator != "\t" and separator not in start:
            continue
        try:
            header = find_header(_rows(source, lines, 0, separator), schema)
        except InputError as error:
            failure = error
            continue
        if header is None:
            continue
        score, cells = schema.score(header[1]), header[1]
        # Spaces also part the words of a title, so they count only if every word is a name.
        if separator == " " and score + sum(str(c).isdigit() for c in cells) < len(cells):
            continue
        if separator == "," and not score and _may_be_one_column(lines, header[0]):
            continue
        found.append(((score, len(cells) > 1), separator, header))
    if failure and not any(any(rank) for rank, _, _ in found):
        raise failure
    if not found:
        raise InputError(f"{source}: is empty")
    _, separator, header = max(found, key=lambda layout: layout[0])
    return separator, header


def _layout_by_values(source: str, lines: list[str], schema: Schema) -> tuple[str, Row]:
    """The separator that gives the most numbers and times, and the header above them."""
    found: list[tuple[tuple[bool, int], str, Row]] = []
    start, failure = "\t" + "".join(lines[:200]), None
    for separator in filter(start.__contains__, _SEPARATORS):
        try:
            header = find_header(_rows(source, lines, 0, separator), schema)
            if header and not (separator == "," and _is_one_column(lines, header)):
                count = count_values(_rows(source, lines, header[0], separator))
                # Spaces also part a date from its time, so they are the last resort.
                found.append(((separator != " " and count > 0, count), separator, header))
        except InputError as error:
            failure = error
    if not found:
        if failure:
            raise failure
        _layout(source, lines, schema=Schema((), schema.known, "names"))  # it names a deeper fault
        raise InputError(f"{source}: has no row of numbers")
    _, separator, header = max(found, key=lambda layout: layout[0])
    return separator, header


def _is_one_column(lines: list[str], header: Row) -> bool:
    return len(header[1]) == 1 and _may_be_one_column(lines, header[0] + 1)


def _may_be_one_column(lines: list[str], header: int) -> bool:
    """Whether a title above `10,5` could as well be a name above the number 10.5."""
    above = "".join(lines[: header - 1]).strip()
    below = filter(None, lines[header - 1 :])
    return bool(above) and "," not in above and all(map(_DECIMAL_COMMA.fullmatch, below))


def _plain_grid(
    source: str, header: Sequence[Cell], lines: list[str], start: int, separator: str
) -> Grid | None:
    """The grid of a table of unquoted numbers, parsed in one pass; None for any other."""
    numbers = [n for n, line in enumerate(lines[start:], start + 1) if line]
    body = [lines[n - 1] for n in numbers]
    if not body or separator == " " or any('"' in line for line in body):
        return None
    first = body[0].split(separator)
    texts = {position for position, cell in enumerate(first) if not _PLAIN.fullmatch(cell)}
    if len(first) != len(header) or len(texts) == len(first):
        return None
    parsable = body
    if separator != ",":
        sample = (cell for line in body[:20] for cell in line.split(separator))
        marks = decimal_marks(sample).decimal
        if marks == {","}:
            parsable = [line.translate(_COMMA_TO_POINT) for line in body]
        elif marks != {"."} and any("." in line for line in body):
            return None
    try:
        block = np.loadtxt(
            parsable,
            delimiter=separator,
            comments=None,
            ndmin=2,
            converters=dict.fromkeys(texts, lambda _: np.nan),
        )
    except ValueError:
        return None
    if len(block) != len(body):
        return None
    finite = np.flatnonzero(np.isfinite(block).all(axis=0)).tolist()

    def column(position: int) -> list[Cell]:
        return [line.split(separator, position + 1)[position] for line in body]

    return Grid(source, header, numbers, column, {j: block[:, j] for j in finite}, separator)
