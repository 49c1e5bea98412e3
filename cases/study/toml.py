"""Read and write `study.toml`."""

import json
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from cases.errors import InputError
from cases.formats.sheets import read_text


def read_toml(path: Path) -> dict[str, Any]:
    """The keys of `study.toml`, in lower case with underscores. The values are not yet checked."""
    content = read_text(path).replace("\r\n", "\n").replace("\r", "\n")
    try:
        parsed = tomllib.loads(content)
    except RecursionError:
        raise InputError(f"{path}: the values are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    plain = {key.lower().replace("-", "_"): value for key, value in parsed.items()}
    if len(plain) < len(parsed):
        raise InputError(f"{path}: a key is given twice, in two spellings")
    return plain


def toml_text(settings: Mapping[str, Any]) -> str:
    return "".join(f"{name} = {_toml(value)}\n" for name, value in settings.items())


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, Iterable) and not isinstance(value, str):
        return "[" + ", ".join(_toml(item) for item in value) + "]"
    return json.dumps(value.item() if hasattr(value, "item") else value, ensure_ascii=False)
