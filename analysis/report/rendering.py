"""A `Page` as one HTML file that works offline."""

import base64
import gzip
import io
import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import matplotlib as mpl
import pandas as pd
from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from analysis.report.page import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, Chart, Page, Table
from analysis.report.span import span_of

_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY]),
    "grid.color": "#e6e8eb",
    "legend.frameon": False,
    "text.parse_math": False,  # users' names may hold dollar signs
    "text.usetex": False,
}


def render(page: Page, summary: Mapping[str, Any]) -> str:
    environment = Environment(
        loader=PackageLoader("analysis.report"), autoescape=True, trim_blocks=True
    )
    sections = [
        (section, [_chart(b) if isinstance(b, Chart) else _table(b) for b in section.blocks])
        for section in page.sections()
    ]
    template = environment.get_template("report.html")
    return template.render(page=page, sections=sections, summary=summary, span=span_of(summary))


@contextmanager
def report_style() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _chart(chart: Chart) -> dict[str, Any]:
    with report_style():
        figure = Figure(figsize=(9, chart.height_in), layout="constrained")
        chart.draw(figure)
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=160, metadata={"Software": None})
    block = {"png": base64.b64encode(png.getvalue()).decode(), "caption": chart.caption}
    if chart.live:
        block |= {"data": _zipped(json.dumps(chart.live()).encode()), "library": _bokeh()}
    return block


@cache
def _bokeh() -> str:
    """Its JavaScript, found without importing it, which would take longer than the report does."""
    found = find_spec("bokeh")
    assert found is not None and found.origin is not None
    scripts = Path(found.origin).parent / "server" / "static" / "js"
    return _zipped(
        b"\n".join((scripts / f"{n}.min.js").read_bytes() for n in ("bokeh", "bokeh-api"))
    )


def _zipped(text: bytes) -> str:
    """In this form no name can end the script element that holds it."""
    return base64.b64encode(gzip.compress(text, 5, mtime=0)).decode()


def _table(table: Table) -> dict[str, Any]:
    frame, rows = table.frame, table.rows()
    return {
        "header": list(frame),
        "numeric": [pd.api.types.is_numeric_dtype(frame[name]) for name in frame],
        "rows": rows,
        "hidden": len(frame) - len(rows),
    }
