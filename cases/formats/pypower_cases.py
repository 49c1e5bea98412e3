"""The cases that come with PYPOWER, by name."""

import importlib
import importlib.util
import re
from typing import Any


def is_pypower_case(name: str) -> bool:
    named_like_one = re.fullmatch(r"case\d\w*", name, re.ASCII) is not None
    return named_like_one and importlib.util.find_spec(f"pypower.{name}") is not None


def pypower_case(name: str) -> dict[str, Any]:
    case: dict[str, Any] = getattr(importlib.import_module(f"pypower.{name}"), name)()
    return case
