"""What goes in and comes out: studies, their readers, and results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cases.errors import InputError
    from cases.results.result import Result, load_result
    from cases.study.loading import Study, load_study

__all__ = ["InputError", "Result", "Study", "load_result", "load_study"]

# Imported on first use, so that `gridclear --help` can read `cases.declared` without pandas.
_HOMES = {
    "InputError": "errors",
    "Result": "results.result",
    "load_result": "results.result",
    "Study": "study.loading",
    "load_study": "study.loading",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cases' has no attribute {name!r}")
    return getattr(import_module(f"cases.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
