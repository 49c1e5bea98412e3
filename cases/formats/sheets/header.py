"""Which row is the header, and what its columns are called."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from cases.errors import InputError, likely_name, suggestion
from cases.formats.sheets.body import header_above_data
from cases.formats.sheets.grid import FLAGS, Cell, Grid, Row, as_text, is_empty, quoted
from cases.formats.sheets.kinds import column_kind
from cases.formats.sheets.stored import restore

Others = Literal["refuse", "numbers", "names", "any"]

TITLE_ROWS = 50
_SURELY_NO_TITLE = 100
_WHOLE = re.compile(r"([0-9]{1,18})(?:[.,]0{1,2})?")
_SCIENTIFIC = re.compile(r"[0-9](?:[.,][0-9]+)?[eE]\+?0?[0-9]")
_NUMERIC = re.compile(r"[-+]?[.,]?[0-9][-+0-9.,eE]*")
_REMARKS = re.compile(r"(?:note|comment|remark|description|source|label|name)s?(?:_?[0-9])?")


@dataclass(frozen=True)
class Schema:
    """The columns that a table may have."""

    required: tuple[str, ...]
    optional: tuple[str, ...]
    others: Others

    @property
    def known(self) -> tuple[str, ...]:
        return self.required + self.optional

    def known_name(self, cell: Cell) -> str | None:
        key = column_key(cell)
        return next((name for name in self.known if name.casefold() == key), None)

    def score(self, cells: Sequence[Cell]) -> int:
        """How many known names a row holds."""
        return len({name.casefold() for name in self.known} & set(map(column_key, cells)))

    def strangers(self, cells: Sequence[Cell]) -> int:
        """How many of a row's cells could not head a column."""
        if self.others in ("names", "any"):
            return 0
        texts = [text for text in map(as_text, cells) if text and not _WHOLE.fullmatch(text)]
        return len(texts) - self.score(texts)


def column_key(cell: Cell) -> str:
    # NumPy's savetxt puts "# " before the first name.
    text = unicodedata.normalize("NFKC", as_text(cell)).strip("#\"' ")
    return "_".join(text.casefold().replace("-", " ").split())


def find_header(rows: Iterable[Row], schema: Schema) -> Row | None:
    """The header among the first rows; what stands above it is a title.

    It is the row with the most known names. The search ends at the first row of numbers, so
    that data is never taken for a title. With no known name, only lone cells are titles.
    """
    if schema.others == "any":
        return header_above_data(rows, schema.score)
    seen: list[Row] = []
    for row in rows:
        filled = [text for text in map(as_text, row[1]) if text]
        if filled:
            seen.append((row[0], row[1]))
        numbers = sum(map(bool, map(_NUMERIC.fullmatch, filled)))
        if numbers == len(filled) > 1 or numbers > _SURELY_NO_TITLE or len(seen) > TITLE_ROWS:
            break
    if not seen:
        return None
    best = max(seen, key=lambda row: (schema.score(row[1]), -schema.strangers(row[1])))
    if schema.score(best[1]):
        return best
    for row in seen:
        filled = [text for text in map(as_text, row[1]) if text]
        if len(filled) > 1 or _NUMERIC.fullmatch(filled[0]):
            return row if len(filled) > 1 else seen[0]
    return seen[0]


def name_columns(grid: Grid, schema: Schema, notes: list[str] | None) -> dict[str, int]:
    """The position of each column, by its canonical name.

    A column of remarks is left out with a note, and is an error if there are no `notes` to take it.
    """
    positions: dict[str, int] = {}
    for position, cell in enumerate(grid.header):
        if as_text(cell) in ("", "Unnamed: 0"):
            name = _unnamed(grid, position, schema)
        elif name := schema.known_name(cell):
            pass
        elif notes is not None and _holds_remarks(grid, position, schema):
            notes.append(f"{grid.source}: column {quoted(as_text(cell))} is not read.")
        elif notes is not None and _holds_the_time(grid, position, schema):
            name = "time"
        else:
            name = _other(grid.source, as_text(cell), schema)
        if name in positions and schema.others == "any" and not _NUMERIC.fullmatch(name):
            name = f"{name} (column {position + 1})"
        if name in positions:
            raise InputError(f'{grid.source}: column "{name}" appears twice')
        if name is not None:
            positions[name] = position
    for name in schema.required:
        if name not in positions:
            near = likely_name(name, [other for other in positions if other not in schema.known])
            hint = f'; is "{near}" meant to be it?' if near else ""
            raise InputError(f'{grid.source}: column "{name}" is missing{hint}')
    return positions


def _holds_remarks(grid: Grid, position: int, schema: Schema) -> bool:
    """A column that is headed as remarks, or holds words under no near miss of a known name."""
    key = column_key(grid.header[position])
    if schema.others in ("refuse", "numbers") and _REMARKS.fullmatch(key):
        return True
    if schema.others == "any" or _NUMERIC.fullmatch(key) or position in grid.parsed:
        return False
    absent = set(schema.known) - {schema.known_name(cell) for cell in grid.header}
    if likely_name(key, absent) or any(name.startswith(key) for name in absent):
        return False
    texts = [text for text in map(as_text, grid.cells(position)) if text]
    # Quantities with their units, and yes or no, are data.
    data = sum(bool(_NUMERIC.match(text)) or text.lower() in FLAGS for text in texts)
    return column_kind(texts) == "word" and 2 * data < len(texts)


def _holds_the_time(grid: Grid, position: int, schema: Schema) -> bool:
    """Times under another name than `time`, in a table that takes that column and lacks it."""
    if schema.others == "any" or "time" not in schema.known or position in grid.parsed:
        return False
    cells = grid.cells(position)
    is_taken = "time" in map(schema.known_name, grid.header)
    return not is_taken and column_kind(cells) == "time" and ":" in as_text(cells[0])


def _whole_number(text: str) -> int | None:
    """30, 30.0 or 3.0E+01, but not 30.000, which may be thirty thousand."""
    text = unicodedata.normalize("NFKC", text).lstrip("# ")
    if whole := _WHOLE.fullmatch(text):
        return int(whole[1])
    number = float(text.replace(",", ".")) if _SCIENTIFIC.fullmatch(text) else 0.5
    return int(number) if number.is_integer() else None


def _other(source: str, text: str, schema: Schema) -> str:
    if schema.others == "names":
        return restore(text)
    number = _whole_number(text)
    if number is not None and schema.others != "refuse":
        return str(number)
    if schema.others == "any":
        return " ".join(restore(text).split())
    hint = suggestion(text, schema.known)
    if schema.others == "numbers" and not likely_name(text, schema.known):
        hint = f"{hint}, or a whole number" if schema.known else "expected a whole number"
    if _NUMERIC.fullmatch(text):
        hint += " (is the header row missing?)"
    raise InputError(f"{source}: unknown column {quoted(text)}; {hint}")


def _unnamed(grid: Grid, position: int, schema: Schema) -> str | None:
    """Drop a column that is empty or only counts the rows, as pandas and R write them."""
    cells = grid.cells(position)
    if is_empty(cells):
        return None
    if position == 0:
        texts = [as_text(cell) for cell in cells]
        if any(texts == [str(first + row) for row in range(len(texts))] for first in (0, 1)):
            return None
        if "time" in schema.known and all(":" in text for text in texts):
            return "time"
    if schema.others == "any":
        return f"column {position + 1}"
    raise InputError(f"{grid.source}: column {position + 1} has values but no name in the header")
