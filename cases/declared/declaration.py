"""What is said of a table or a setting, and the groups of commands that take one."""

from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Any

from cases.declared.values import Check

AC_OR_DC = ("clear", "compare", "sweep")
CLEARINGS = (*AC_OR_DC, "explain")
"""The commands that clear the market as `clear` does."""
MARKETS = (*CLEARINGS, "equilibrium")
"""The commands that clear bids."""
ON_A_CASE = (*MARKETS, "commit")

NO_PAIRS: Any = MappingProxyType({})


def _as_it_is(value: Any) -> Any:
    return value


@dataclass(frozen=True)
class Declaration:
    name: str
    """The keyword and the key of `study.toml`. With dashes, it is the flag."""
    help: str
    commands: tuple[str, ...]
    model: str | None = None
    """"ac" or "dc", if only that network model uses it."""
    metavar: str | None = "FILE"
    type: Any = Path
    default: Any = None
    check: Check = _as_it_is
    """From what was given to what is stored. Declarations of one name share it."""
    then: Check = _as_it_is
    """From what is stored to what these commands read. It may refuse what others take."""
    off: str | None = None
    """The flag that turns a switch off, if not `--no-NAME`. Empty for none."""
    is_spent: bool = False
    """It shapes the tables as they are read, so a stored study has its effect and not the key."""
    needs: str | None = None
    """A switch without which it is not used, by the commands that have that switch."""

    group: str | None = None
    """Its heading in the help, if not the usual one."""

    @property
    def heading(self) -> str:
        if self.group:
            return self.group
        if self.type is Path:
            return "Tables"
        if self.is_spent or self.name in ("step_hours", "load_scale"):
            return "Load and periods"
        if self.model:
            return f"In {self.model.upper()}"
        return "This command" if len(self.commands) == 1 else "The market"

    @property
    def described(self) -> str:
        """The help, with the default if that is a number or a word."""
        if isinstance(self.default, str):
            return f"{self.help} Default: {self.default}."
        is_number = isinstance(self.default, int | float) and not isinstance(self.default, bool)
        return f"{self.help} Default: {self.default:g}." if is_number else self.help


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
