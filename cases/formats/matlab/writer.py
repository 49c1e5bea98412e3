"""A case as the text of a `.m` file."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from cases.formats.matlab.loadcase import matlab_struct
from cases.formats.matlab.values import is_cell

_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f]")
_WHOLE = re.compile(r"\.0\b")


def write_m(mpc: Mapping[str, Any], path: Path) -> None:
    """Write every field at full precision, as a function that MATPOWER loads."""
    path = Path(path)
    name = re.sub(r"\W", "_", path.stem, flags=re.ASCII)
    # "case" is a keyword, and a name starts with a letter.
    name = name if name[:1].isalpha() and name != "case" else f"case_{name}"
    lines = [f"function mpc = {name}", *_assignments("mpc", matlab_struct(mpc, path.name))]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8", errors="replace", newline="\n")


def _assignments(name: str, value: Any) -> Iterator[str]:
    if isinstance(value, dict) and value:
        for field, item in value.items():
            yield from _assignments(f"{name}.{field}", item)
    else:
        yield f"{name} = {_literal(value)};"


def _literal(value: Any) -> str:
    if isinstance(value, str):
        quoted = "'" + value.replace("'", "''") + "'"
        spelled = _CONTROL.sub(lambda match: f"' char({ord(match[0])}) '", quoted)
        return quoted if spelled == quoted else f"[{spelled}]"
    if isinstance(value, dict):
        # Braces keep struct() from spreading a cell array over an array of structs.
        pairs = [
            f"'{field}', " + ("{%s}" if is_cell(item) else "%s") % _literal(item)
            for field, item in value.items()
        ]
        return f"struct({', '.join(pairs)})"
    if is_cell(value):
        rows = ("\t" + "\t".join(map(_literal, row)) + ";\n" for row in value)
        return "{\n" + "".join(rows) + "}" if value.size else "{}"
    if not value.size:
        return f"zeros({value.shape[0]}, {value.shape[1]})"
    text = ";\n\t".join("\t".join(map(repr, row)) for row in value.tolist())
    text = _WHOLE.sub("", text).replace("inf", "Inf").replace("nan", "NaN")
    return text if value.size == 1 else f"[\n\t{text};\n]"
