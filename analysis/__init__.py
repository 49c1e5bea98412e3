"""What joins models or faces a person: one public function for each command."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from analysis.folders import FOLDERS

if TYPE_CHECKING:
    from analysis.checks import Verdict, check
    from analysis.clearing.run import clear
    from analysis.commitment.run import commit
    from analysis.comparison.run import compare
    from analysis.congestion.run import explain
    from analysis.discos.run import equilibrium
    from analysis.examples import example
    from analysis.feeders.run import feeder
    from analysis.security.shares import congestion_shares
    from analysis.sweeps.run import load_run, sweep

# Imported on first use, so that `gridclear --help` loads no numerical library.
_HOMES = {command: f"{folder}.run" for command, folder in FOLDERS.items()}
_HOMES |= {"Verdict": "checks", "check": "checks", "example": "examples", "load_run": "sweeps.run"}
_HOMES |= {"congestion_shares": "security.shares"}

__all__ = [
    "Verdict",
    "check",
    "clear",
    "commit",
    "compare",
    "congestion_shares",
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
