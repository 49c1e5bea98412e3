"""Every table and setting of a study, each declared once.

A study's file names and keys, the commands' flags and help, and the notes on what a command does
not use all follow from `tables.py` and `settings.py`. Nothing here loads a numerical library.
"""

from cases.declared.declaration import Declaration, flag
from cases.declared.settings import IN_ORDER, SETTINGS, SPENT_ON_READING, Settings
from cases.declared.tables import TABLES

__all__ = ["SETTINGS", "SPENT_ON_READING", "TABLES", "Declaration", "Settings", "flag", "taken_by"]


def taken_by(command: str, model: str | None = None) -> dict[str, Declaration]:
    """The settings and then the tables of `command`; with `model`, only those that model uses."""
    declared = [*IN_ORDER, *TABLES.values()]
    return {
        one.name: one
        for one in declared
        if command in one.commands and (model is None or one.model in (None, model))
    }
