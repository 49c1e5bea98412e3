"""The `tariff` table: each scheme's prices and normal band, by period and phase.

A row with a blank `period` or `phase` holds for all of them. A row that names both beats one
that names its period, which beats one that names its phase, which beats one that names neither.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cases.arrays import Bools, Floats, Ints
from cases.formats.sheets import Sheet, read_sheet
from cases.study.feeder.line_table import read_phases
from cases.study.feeder.network import PHASES
from cases.study.feeder.study import Tariff

# The columns behind each two-sided field of a Tariff, with what a blank means.
_SIDED = {
    "reserve": {"up": 0.0, "down": 0.0},
    "variation": {"up_variation": 0.0, "down_variation": 0.0},
    "threshold_kw": {"upper_kw": np.inf, "lower_kw": -np.inf},
    "previous_kw": {"previous_up_kw": np.nan, "previous_down_kw": np.nan},
}
ONLY_SCHEME = "tariff"


def tariff_sheet(source: Any, notes: list[str]) -> Sheet:
    optional = ["scheme", "period", "phase", "peak"]
    optional += [name for pair in _SIDED.values() for name in pair]
    sheet = read_sheet(source, "tariff", required=("base",), optional=optional, notes=notes)
    if not len(sheet):
        raise sheet.error(None, None, "the table has no rows")
    return sheet


def row_periods(sheet: Sheet) -> Ints:
    """Each row's period, from 1, and 0 where it is blank."""
    given = ~np.isnan(sheet.numbers("period", np.nan))
    periods = sheet.integers("period", 0)
    sheet.require(periods >= 0, "period", "is negative")
    from_zero = 0 in periods[given]
    if from_zero:
        whole = np.isin(np.arange(len(np.unique(periods[given]))), periods[given]).all()
        sheet.require(~given | (periods > 0) | whole, "period", "is no period: count from 1")
    return periods + given * from_zero


def read_tariffs(sheet: Sheet, periods: int, energized: Bools) -> tuple[Tariff, ...]:
    base, sided = sheet.numbers("base"), _sided_columns(sheet)
    period, phases = row_periods(sheet), read_phases(sheet, "phase")
    sheet.require(period <= periods, "period", f"is beyond the horizon's {periods} periods")
    named = any(sheet.text("scheme", ""))
    schemes = np.array(sheet.text("scheme") if named else [ONLY_SCHEME] * len(sheet))
    rank = 2 * (period > 0) + np.array([bool(text) for text in phases])

    tariffs = []
    for name in dict.fromkeys(schemes.tolist()):
        layout = np.full((periods, 3), -1)
        for row in sorted(np.flatnonzero(schemes == name).tolist(), key=rank.__getitem__):
            when = slice(period[row] - 1, period[row]) if period[row] else slice(None)
            cells = when, [PHASES.index(x) for x in phases[row] or PHASES]
            if np.any((layout[cells] >= 0) & (rank[layout[cells]] == rank[row])):
                cause = "an earlier row already prices this scheme, period and phase"
                raise sheet.error(row, None, cause)
            layout[cells] = row
        for h, x in np.argwhere((layout < 0) & energized)[:1]:
            cause = f'scheme "{name}" has no row for period {h + 1}, phase {PHASES[x]}'
            raise sheet.error(None, None, cause)
        # A phase that is not energized is never billed, so any row serves for it.
        layout[:, ~energized] = layout[:, energized][:, :1]
        parts: dict[str, Any] = {field: values[:, layout] for field, values in sided.items()}
        parts["previous_kw"] = parts["previous_kw"][:, 0]
        tariffs.append(Tariff(name, base[layout], **parts, peak=_peak(sheet, schemes == name)))
    return tuple(tariffs)


def _peak(sheet: Sheet, own: Bools) -> float:
    """A scheme's one price for the peak, which may stand on any or all of its rows."""
    prices = sheet.numbers("peak", np.nan)
    sheet.require(~(prices < 0), "peak", "is negative")
    given = own & ~np.isnan(prices)
    price = float(prices[given][0]) if given.any() else 0.0
    cause = f"differs from the scheme's {price:g}; one price holds for the whole horizon"
    sheet.require(~given | (prices == price), "peak", cause)
    return price


def _sided_columns(sheet: Sheet) -> dict[str, Floats]:
    sided = {
        field: np.array([sheet.numbers(column, blank) for column, blank in pair.items()])
        for field, pair in _SIDED.items()
    }
    for field in ("reserve", "variation", "previous_kw"):
        for column, values in zip(_SIDED[field], sided[field]):
            sheet.require(~(values < 0), column, "is negative")
    upper, lower = sided["threshold_kw"]
    sheet.require(lower <= upper, "lower_kw", "is above upper_kw")
    priced = sided["reserve"] + sided["variation"] > 0
    for column, values, needed in zip(_SIDED["threshold_kw"], (upper, lower), priced):
        sheet.require(
            np.isfinite(values) | ~needed, column, "leaves a reserve price without a band"
        )
    return sided


def tariff_table(tariffs: Sequence[Tariff]) -> pd.DataFrame:
    """One row for each scheme, period and phase."""
    frames = []
    for tariff in tariffs:
        period, phase = np.indices(tariff.base.shape).reshape(2, -1)
        columns = {"scheme": tariff.name, "period": period + 1, "phase": np.array([*PHASES])[phase]}
        columns["base"] = tariff.base.ravel()
        columns["peak"] = np.full(tariff.base.size, tariff.peak or np.nan)
        for field, pair in _SIDED.items():
            for column, values in zip(pair, getattr(tariff, field)):
                cells = np.broadcast_to(values, tariff.base.shape).ravel()
                columns[column] = np.where(np.isfinite(cells), cells, np.nan)
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True).dropna(axis=1, how="all")
