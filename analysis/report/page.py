"""The blocks that a report is made of. All text is plain, and is escaped when it is rendered."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
    "#7f8791",
)


@dataclass(frozen=True)
class Chart:
    draw: Callable[["Figure"], None]
    """Draws on an empty figure that is 9 inches wide."""
    caption: str
    height_in: float = 3.2
    name: str = ""
    """For `Result.plot`. By default it comes from the section's title."""
    at_hour: Callable[[int], Callable[["Figure"], None]] | None = None
    live: Callable[[], dict[str, Any]] | None = None
    """The data of the map that takes the picture's place where scripts run."""


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame
    formats: Mapping[str, str] = field(default_factory=dict)
    """A format such as ".3f" by column; other decimals get two places."""
    most: int = 15
    """Rows past this many are counted, not shown."""

    def rows(self) -> list[tuple[str, ...]]:
        shown = self.frame.head(self.most)
        return list(
            zip(*([_cell(v, self.formats.get(name)) for v in shown[name]] for name in shown))
        )


@dataclass(frozen=True)
class Section:
    title: str
    text: str
    blocks: Sequence[Chart | Table] = ()


@dataclass(frozen=True)
class Page:
    """The terminal prints `finding` and `figures` too, so only `sections` may take long."""

    title: str
    finding: str
    figures: Sequence[tuple[str, str]]
    """(label, value) of the few numbers that matter most."""
    sections: Callable[[], Iterable[Section]]
    table: Table | None = None
    """A table for the terminal, if the result is best seen as one."""


def _cell(value: Any, form: str | None) -> str:
    if pd.isna(value):
        return "–"
    if isinstance(value, float):
        return format(value, "z,.2f" if form is None else form)
    return format(value, form or "")
