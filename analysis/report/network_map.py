"""Prices on the network: a still picture of one hour, and the data of the live map."""

import base64
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from analysis.report.layout import bus_positions
from analysis.report.page import Chart, Section
from cases.arrays import Floats, Ints
from cases.errors import InputError
from cases.formats.case import Case
from cases.study.locations import read_locations

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# column: (what it is called, whether zero is its middle, decimals)
LAYERS = {
    "lmp_p": ("price", False, 2),
    "difference": ("AC less DC", True, 2),
    "lmp_dc": ("DC price", False, 2),
    "energy": ("energy part", False, 2),
    "loss": ("loss part", True, 2),
    "congestion": ("congestion part", True, 2),
    "voltage": ("voltage part", True, 2),
    "vm_pu": ("voltage, p.u.", False, 4),
}
_MOST_BUS_HOURS, _MOST_HOURS, _MOST_BRANCHES = 120_000, 744, 10_000
_LABELLED_BUSES, _FEW_BUSES = 40, 200
_CONGESTED = 1e-3  # of the price level
_AFTER_AN_OUTAGE = {"price": "shadow_price", "shadow_price": "shadow_price"}
_AFTER_AN_OUTAGE |= {"p_from_mw": "flow_mw", "outage": "contingency"}
_LINE, _FULL = "#b9c0c8", "#d7191c"


@dataclass(frozen=True)
class NetworkMap:
    case: Case
    locations: Any
    buses: pd.DataFrame
    branches: pd.DataFrame
    first_layer: str = "lmp_p"
    security: pd.DataFrame | None = None

    def section(self) -> Section:
        layer, hour = LAYERS[self.first_layer][0], self.hour
        when = f" in hour {hour}" if self.periods > 1 else ""
        caption = f"Buses by {layer}{when}. An arrow marks a congested line, and the way it flows."
        said = ["The layout follows the branches, and is not geographic."] * self._is_laid_out
        if len(self._xy) > _FEW_BUSES:
            said.append("The highest and lowest 1% of values lie beyond the ends of the scale.")
        if len(self._hours) < self.periods:
            said.append(
                f"To keep this file small, the slider has {len(self._hours)} of the "
                f"{self.periods:,} hours: the most extreme, and others evenly spread."
            )
        if len(self._drawn) < len(self._closed):
            said.append(
                f"Of {len(self._closed):,} branches, the {len(self._drawn):,} that carry most are "
                "drawn, and any that is congested."
            )
        width, height = np.ptp(self._xy, axis=0) + 1e-9
        height_in = float(np.clip(7.8 * height / width, 3, 3.6 if len(self._xy) < 20 else 6.5))
        chart = Chart(self.drawing(hour), caption, height_in, "map", self.drawing, self.live)
        return Section("Prices on the network", " ".join(said), [chart])

    @property
    def periods(self) -> int:
        return len(self.buses) // len(self.case.bus)

    @cached_property
    def hour(self) -> int:
        """The one with the most extreme value."""
        return int(np.argmax(self._extremes)) + 1

    def drawing(self, hour: int) -> Any:
        if hour not in range(1, self.periods + 1):
            raise InputError(f"hour {hour} is outside the result's hours 1 to {self.periods}")
        return partial(self._draw, hour=int(hour))

    def live(self) -> dict[str, Any]:
        """What `map.js` draws. Long arrays are base64 of 32-bit numbers."""
        from matplotlib import colormaps
        from matplotlib.colors import to_hex

        hours, layers = self._hours, []
        for column in dict.fromkeys([self.first_layer, *LAYERS]):
            if column in self.buses and (column == self.first_layer or self._grid(column).any()):
                (label, is_centred, decimals), values = LAYERS[column], self._grid(column)[hours]
                colours = colormaps[_colours(is_centred)](np.linspace(0, 1, 64))
                layers.append(
                    {
                        "label": label,
                        "decimals": decimals,
                        "values": _packed(values.round(decimals) + 0.0),
                        "range": _range(values, is_centred),
                        "hourly": [_range(hour, is_centred) for hour in values],
                        "palette": [to_hex(colour) for colour in colours],
                    }
                )
        names = self.buses.get("name", pd.Series([""] * len(self._xy)))[: len(self._xy)]
        return {
            "bus": self.buses["bus"][: len(self._xy)].tolist(),
            "name": names.fillna("").astype(str).tolist(),
            "xy": _packed(self._xy.T),
            "ends": _packed(self._ends[self._drawn].T),
            "hours": (hours + 1).tolist(),
            "first": int(np.searchsorted(hours, self.hour - 1)),
            "layers": layers,
            "congested": [self._congested(hour).to_dict("list") for hour in hours],
            "size": self._size,
            "labelled": len(self._xy) <= _LABELLED_BUSES,
            "line": _LINE,
            "full": _FULL,
        }

    def _draw(self, figure: "Figure", hour: int) -> None:
        from matplotlib.collections import LineCollection

        axes, xy, (label, is_centred, _) = figure.subplots(), self._xy, LAYERS[self.first_layer]
        thin = 1.2 if len(xy) <= _FEW_BUSES else 0.5
        axes.add_collection(LineCollection([*xy[self._ends[self._drawn]]], colors=_LINE, lw=thin))
        full = self._congested(hour - 1)
        start, end = xy[full["start"]], xy[full["end"]]
        axes.add_collection(LineCollection([*zip(start, end)], colors=_FULL, lw=2.2, zorder=3))
        for middle, way in zip((start + end) / 2, end - start):
            turned = np.degrees(np.arctan2(way[1], way[0])) - 90
            axes.plot(
                *middle, marker=(3, 0, turned), color=_FULL, markersize=10, mec="white", zorder=5
            )
        values = self._grid(self.first_layer)[hour - 1]
        (low, high), order = _range(values, is_centred), _ordinary_first(values)
        style: dict[str, Any] = {"s": self._size**2 / 2, "ec": "#59636e", "lw": 0.25 * thin}
        style |= {"c": values[order], "cmap": _colours(is_centred), "vmin": low, "vmax": high}
        dots = axes.scatter(xy[order, 0], xy[order, 1], zorder=4, **style)
        if len(xy) <= _LABELLED_BUSES:
            for bus, place in zip(self.buses["bus"], xy):
                axes.annotate(
                    str(bus), place, (7, 6), textcoords="offset points", fontsize=8, zorder=6
                )
        axes.set_aspect("equal", "datalim")
        axes.set_axis_off()
        is_cut = np.nanmin(values) < low or np.nanmax(values) > high
        figure.colorbar(
            dots, label=f"{label}, per MWh", extend="both" if is_cut else "neither", pad=0.01
        )

    def _grid(self, column: str) -> Floats:
        return self.buses[column].to_numpy(float).reshape(self.periods, -1)

    def _congested(self, hour: int) -> pd.DataFrame:
        """`start` and `end` are rows of the case's buses, in the flow's direction."""
        count = len(self._ends)
        lines = self.branches.iloc[hour * count : (hour + 1) * count]
        prices = lines.filter(["shadow_price", "mu_angle_min", "mu_angle_max"]).max(axis=1)
        lines = lines.assign(price=prices, outage="").set_index("branch")
        if self.security is not None:  # a line shows its dearest limit, before or after an outage
            pairs = self.security[self.security["hour"] == hour + 1].sort_values("shadow_price")
            pairs = pairs.drop_duplicates("branch", keep="last").set_index("branch")
            pairs = pairs[pairs["shadow_price"] > lines["price"][pairs.index]]
            for column, source in _AFTER_AN_OUTAGE.items():
                lines.loc[pairs.index, column] = pairs[source].astype(lines[column].dtype)
        level = max(float(np.nanmedian(np.abs(self._grid("lmp_p")[hour]))), 1.0)
        own = np.flatnonzero(lines["price"] > _CONGESTED * level)
        flow_mw = lines["p_from_mw"].to_numpy(float)[own]
        start, end = np.where(flow_mw >= 0, self._ends[own].T, self._ends[own].T[::-1])
        price = lines["shadow_price"].to_numpy(float)[own].round(2)
        columns = {"start": start, "end": end, "mw": np.abs(flow_mw).round(1), "price": price}
        columns["outage"] = lines["outage"].to_numpy()[own]
        return pd.DataFrame({"branch": own + 1, **columns})

    @cached_property
    def _extremes(self) -> Floats:
        return np.nanmax(np.abs(self._grid(self.first_layer)), axis=1)

    @cached_property
    def _hours(self) -> Ints:
        most = int(np.clip(_MOST_BUS_HOURS // len(self.case.bus), 2, _MOST_HOURS))
        if self.periods <= most:
            return np.arange(self.periods)
        extreme = np.argsort(-self._extremes, kind="stable")[: max(most // 4, 1)]
        spread = np.linspace(0, self.periods - 1, most - len(extreme)).round().astype(np.int64)
        return np.union1d(extreme, spread)

    @cached_property
    def _ends(self) -> Ints:
        return self.case.bus_rows(self.case.branch[:, :2])

    @cached_property
    def _closed(self) -> Ints:
        return np.flatnonzero(self.case.branch[:, 10] != 0)

    @cached_property
    def _drawn(self) -> Ints:
        first = (self.hour - 1) * len(self._ends)
        flow_mw = np.abs(self.branches["p_from_mw"].to_numpy(float)[first + self._closed])
        return np.sort(self._closed[np.argsort(-flow_mw, kind="stable")[:_MOST_BRANCHES]])

    @cached_property
    def _given(self) -> Floats:
        return read_locations(self.locations, self.case, [])[0]

    @property
    def _is_laid_out(self) -> bool:
        return bool(np.isnan(self._given).all())

    @cached_property
    def _xy(self) -> Floats:
        ends = np.vstack([self._ends[self._closed], self.case.fused_rows()])
        xy = bus_positions(ends, self._given)
        return xy - xy.mean(axis=0)  # 32 bits would blur a town whose coordinates are in millions

    @property
    def _size(self) -> float:
        """A bus's diameter, in pixels."""
        return float(np.clip(60 / len(self._xy) ** 0.31, 2.5, 20))


def _colours(is_centred: bool) -> str:
    return "RdBu_r" if is_centred else "viridis"


def _range(values: Floats, is_centred: bool) -> tuple[float, float]:
    """A few extreme buses of a large case would otherwise wash out all the others."""
    if np.isnan(values).all():
        return 0.0, 1.0
    tail = 1.0 if values.shape[-1] > _FEW_BUSES else 0
    low, high = map(float, np.nanpercentile(values, [tail, 100 - tail]))
    if is_centred:
        return -max(-low, high, 0.01), max(-low, high, 0.01)
    return (low, high) if high - low > 0.01 else (low - 0.01, high + 0.01)


def _ordinary_first(values: Floats) -> Ints:
    return np.argsort(np.nan_to_num(np.abs(values - np.nanmedian(values))), kind="stable")


def _packed(values: np.ndarray) -> str:
    return base64.b64encode(values.astype("<f4").tobytes()).decode()
