"""A `Result` in a notebook: how it displays, and each figure of its report on its own."""

import io
import re
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.report import page_of
from analysis.report.page import Chart
from analysis.report.rendering import report_style
from analysis.report.span import span_of
from cases.errors import InputError, suggestion
from cases.results.result import Result


def as_html(result: Result) -> str:
    environment = Environment(loader=PackageLoader("analysis.report"), autoescape=True)
    summary, template = result.summary, environment.get_template("notebook.html")
    shown = {"summary": summary, "span": span_of(summary), "tables": list(result.tables)}
    return template.render(page=page_of(result), **shown)


def plot(result: Result, name: str | None, hour: int | None, ax: Axes | None) -> Any:
    charts = _charts(result)
    if name is None:
        return list(charts)
    if name not in charts:
        why = suggestion(name, list(charts)) if charts else "it has none"
        raise InputError(f'the result has no figure "{name}"; {why}')
    chart, draw = charts[name], charts[name].draw
    if hour is not None:
        if chart.at_hour is None:
            raise InputError(f'the figure "{name}" is not of one hour, so it takes no hour')
        draw = chart.at_hour(hour)
    with report_style():
        if ax is None:
            draw(figure := _Shown(figsize=(9, chart.height_in), layout="constrained"))
            return figure
        whole = ax.figure.figure
        draw(_Within(ax))  # type: ignore[arg-type]
        return whole


def _charts(result: Result) -> dict[str, Chart]:
    charts: dict[str, Chart] = {}
    for section in page_of(result).sections():
        for chart in (block for block in section.blocks if isinstance(block, Chart)):
            stem = name = chart.name or re.sub(r"\W+", "_", section.title.lower()).strip("_")
            for number in range(2, len(charts) + 2):
                name = f"{stem}_{number}" if name in charts else name
            charts[name] = chart
    return charts


class _Shown(Figure):
    """A notebook shows a plain `Figure` only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png", dpi=110)
        return png.getvalue()


class _Within:
    """Stands in for a figure, so that a chart draws on the user's axes. Panels divide its place."""

    def __init__(self, ax: Axes) -> None:
        self._ax, self._figure = ax, ax.figure
        self._place, self._panels = ax.get_subplotspec(), [ax]

    @property
    def axes(self) -> list[Axes]:
        return self._panels

    def subplots(self, rows: int = 1, columns: int = 1, squeeze: bool = True, **more: Any) -> Any:
        if rows * columns == 1:
            return self._ax if squeeze else np.array([[self._ax]])
        grid = self._divided(rows, columns, width_ratios=more.pop("width_ratios", None))
        panels = grid.subplots(squeeze=squeeze, **more)
        self._panels = list(np.ravel(panels))
        return panels

    def add_subplot(self, rows: int, columns: int, number: int) -> Axes:
        if rows * columns > 1:
            if number == 1:
                self._grid, self._panels = self._divided(rows, columns), []
            self._panels.append(self._figure.add_subplot(self._grid[number - 1]))
        return self._panels[-1]

    def legend(self, *entries: Any, **more: Any) -> Any:
        style = {k: v for k, v in more.items() if k not in ("loc", "ncols")}
        labelled = [each for each in self._panels if each.get_legend_handles_labels()[0]]
        return (labelled or self._panels)[-1].legend(*entries, **{"fontsize": "small", **style})

    def colorbar(self, mappable: Any, **more: Any) -> Any:
        return self._figure.colorbar(mappable, **{"ax": mappable.axes, **more})

    def supxlabel(self, text: str, **more: Any) -> None:
        self._panels[-1].set_xlabel(text)

    def _divided(self, rows: int, columns: int, **more: Any) -> Any:
        if self._place is None:
            raise InputError("this figure has several panels, so ax must be one of a grid's axes")
        self._ax.remove()
        return self._place.subgridspec(rows, columns, **more)
