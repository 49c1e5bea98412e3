"""A RAW file as `powerio`'s tables, with guards where it would misread one in silence."""

import json
import re
from bisect import bisect_left
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any

from cases.errors import InputError
from cases.formats.sheets import read_text

_REVISIONS = ("32", "33", "34", "35")
_SECTIONS = (
    *("BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "SYSTEM SWITCHING DEVICE"),
    *("TRANSFORMER", "AREA", "TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION"),
    *("MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER"),
    *("FACTS DEVICE", "SWITCHED SHUNT", "GNE DEVICE", "INDUCTION MACHINE", "SUBSTATION"),
)
_SECTIONS_TO_SWITCHED_SHUNTS = 17
_END_OF_SECTION = re.compile(r"\s*0\s*,?\s*(/.*)?")
_NAMED_END = re.compile(rf"BEGIN .* DATA|END OF ({'|'.join(_SECTIONS)}) DATA", re.IGNORECASE)
_BEFORE_BRANCHES = re.compile(r"END OF GENERATOR|BEGIN BRANCH", re.IGNORECASE)
_SEPARATOR, _QUOTED = re.compile(r"\s*,\s*|\s+"), re.compile("'[^']*'|\"[^\"]*\"")
_INFINITY = re.compile(r"(?<=,)(\s*-?)Inf(?=\s*,)")
NO_LIMIT = 1e30

_SKIPPED = re.compile(r"PSS/E (.+) section \(")
_ONLY_DESCRIBE = ("ZONE", "OWNER", "INTER-AREA TRANSFER", "MULTI-SECTION LINE")
_MOSTLY_REACTIVE = ("FACTS", "GNE")
_MOST_NOTES = 5


def parse_raw(path: Path, notes: list[str]) -> dict[str, Any]:
    try:
        import powerio
    except ImportError:
        raise InputError(
            f'{path.name}: reading PSS/E files needs the extra: pip install "gridclear[psse]"'
        ) from None

    def parsed(lines: list[str]) -> Any:
        return powerio.parse("\n".join(lines).encode(), format="psse", name="case.raw")

    def fault(lines: list[str]) -> str | None:
        try:
            parsed(lines)
        except powerio.PowerIOError as error:
            return str(error).rpartition("read error: ")[2]
        return None

    lines = _prepared(read_text(path), path.name)
    if cause := fault(lines):
        # powerio names no line. It is the last of the shortest part that fails in the same way.
        line = bisect_left(range(len(lines)), True, key=lambda end: fault(lines[:end]) == cause)
        cause = re.sub(r"field (\d+)", lambda match: f"field {int(match[1]) + 1}", cause)
        raise InputError(f"{path.name}, line {line}: {cause}")
    module = parsed(lines)
    notes += _left_out(module.diagnostics, path.name)
    tables: dict[str, Any] = json.loads(str(powerio.serialize(module).text))["value"]["data"]
    # powerio gives only the sum of a line's charging and its shunts. Lines come first in its list.
    for branch, b_pu in zip(tables["branches"], _line_charging(lines)):
        branch["line_b"] = b_pu
    return tables


def _line_charging(lines: list[str]) -> Iterator[float]:
    """The field B of each record of the branch section."""
    records = (line for line in lines if line.strip() and not line.lstrip().startswith("@"))
    for line in records:
        if _END_OF_SECTION.fullmatch(line) and _BEFORE_BRANCHES.search(line):
            break
    for line in takewhile(lambda line: not _END_OF_SECTION.fullmatch(line), records):
        fields = _SEPARATOR.split(_QUOTED.sub("text", line).split("/")[0].strip())
        try:
            yield float(fields[5].upper().replace("D", "E"))
        except (IndexError, ValueError):  # left out
            yield 0.0


def _prepared(text: str, source: str) -> list[str]:
    """The file's lines, in a form that powerio reads as PSS/E does."""
    # MATPOWER's save2psse writes a missing limit as Inf.
    lines = _INFINITY.sub(rf"\g<1>{NO_LIMIT}", text).split("\n")
    rows = [k for k, line in enumerate(lines) if line.strip() and not line.lstrip().startswith("@")]
    if not rows:
        raise InputError(f"{source}: is empty")
    revision = _revision(lines[rows[0]], f"{source}, line {rows[0] + 1}")
    rows = [k for k in rows if k > rows[0] + 2]  # past the two lines of title
    last = next((k for k in rows if lines[k].split("/")[0].strip().upper() == "Q"), None)
    ends = [k for k in rows if _END_OF_SECTION.fullmatch(lines[k]) and k < (last or len(lines))]
    if last is None and len(ends) < _SECTIONS_TO_SWITCHED_SHUNTS:
        raise InputError(f'{source}: is cut short; it ends before its last section, with no "Q"')
    # PSS/E knows a section by its position, and powerio by the comment that ends the one before.
    if not all(_NAMED_END.search(lines[k]) for k in ends[:-1][:_SECTIONS_TO_SWITCHED_SHUNTS]):
        names = [name for name in _SECTIONS if revision >= 34 or not name.startswith("SYSTEM")]
        if not re.match(r"\s*[1-9]", lines[rows[0]]):
            names.insert(0, "SYSTEM-WIDE")
        for k, name, following in zip(ends, names, names[1:]):
            lines[k] = f"0 / END OF {name} DATA, BEGIN {following} DATA"
    return lines


def _revision(header: str, place: str) -> int:
    fields = _SEPARATOR.split(header.split("/")[0].strip())
    if fields[0] == "1":
        raise InputError(f"{place}: IC is 1, so this file holds changes to a case, and not a case")
    if fields[0] not in ("0", ""):
        raise InputError(f"{place}: is not a PSS/E RAW file, which starts with 0, SBASE, REV")
    revision = "".join(fields[2:3]).removesuffix(".0")
    if revision not in _REVISIONS:
        stated = f"is of revision {revision[:20]}" if revision else "states no revision"
        raise InputError(
            f"{place}: the file {stated}, and revisions {_REVISIONS[0]} to {_REVISIONS[-1]} are "
            "read. Save it as one of those, or convert it with MATPOWER's psse2mpc"
        )
    return int(revision)


def _left_out(diagnostics: list[Any], source: str) -> list[str]:
    """Notes of what powerio passed over. Losing anything that carries real power is an error."""
    notes, others = [], []
    for finding in diagnostics:
        skipped = _SKIPPED.match(finding.message)
        if not skipped:
            others += [f"{finding.message}."] * (finding.severity != "remark")
        elif skipped[1].startswith(_MOSTLY_REACTIVE):
            notes.append(f"The file's {skipped[1]} data is left out, as no model here covers it.")
        elif not skipped[1].startswith(_ONLY_DESCRIBE):
            raise InputError(
                f"{source}: its {skipped[1]} data has records, which no model here covers; "
                "replace them with loads and generators"
            )
    if len(others) > _MOST_NOTES:
        others[_MOST_NOTES:] = [f"The PSS/E reader has {len(others) - _MOST_NOTES} more remarks."]
    return notes + others
