"""What joins models or faces a person: one public function for each command."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from analysis.checks import Verdict, check
    from analysis.clearing import clear
    from analysis.commitment import commit
    from analysis.comparison import compare
    from analysis.congestion import explain
    from analysis.discos import equilibrium
    from analysis.examples import example
    from analysis.feeders import feeder
    from analysis.sweeps import load_run, sweep

# Imported on first use, so that `gridclear --help` loads no numerical library.
_HOMES = {
    "Verdict": "checks",
    "check": "checks",
    "clear": "clearing",
    "commit": "commitment",
    "compare": "comparison",
    "equilibrium": "discos",
    "example": "examples",
    "explain": "congestion",
    "feeder": "feeders",
    "load_run": "sweeps",
    "sweep": "sweeps",
}

__all__ = [
    "Verdict",
    "check",
    "clear",
    "commit",
    "compare",
    "equilibrium",
    "example",
    "explain",
    "feeder",
    "load_run",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'analysis' has no attribute {name!r}")
    return getattr(import_module(f"analysis.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
