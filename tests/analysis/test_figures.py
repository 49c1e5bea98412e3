"""The report's figures on their own: what they draw, and `Result.plot`."""

import json
from pathlib import Path

import nbformat
import numpy as np
import pandapower.networks
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from nbclient import NotebookClient
from pypower.api import case9, case118

from analysis import clear, commit, compare, equilibrium, explain, feeder, sweep
from analysis.report import page_of
from analysis.report.layout import bus_positions
from cases import InputError, load_result

DAY = pd.DataFrame({"scale": [0.6, 0.8, 1.0]})
STORE = pd.DataFrame({"bus": [5], "power_mw": [20], "energy_mwh": [40]})
MONTH = pd.DataFrame({"scale": 0.8 + 0.2 * np.sin(np.arange(240) / 4)})
RESULTS = {
    "clear": lambda: clear("ieee30-prds"),
    "storage": lambda: clear("case9", profile=DAY, storage=STORE, model="dc", commit=True),
    "days": lambda: clear("case9", profile=MONTH, model="dc"),
    "compare": lambda: compare("case30", profile=DAY),
    "explain": lambda: explain("case30", load_scale=1.25),
    "commit": lambda: commit("wind4-commit", shift_penalty=[10, 20], nonnegative=True),
    "sweep": lambda: sweep("ieee30-prds", lpf=[0, 0.04], model="dc", workers=1),
    "equilibrium": lambda: equilibrium("disco8", profile=DAY * 0.9),
    "feeder": lambda: feeder("ieee13-feeder"),
}


def dots(figure):
    return figure.axes[0].collections[-1]


@pytest.mark.parametrize("kind", RESULTS)
def test_every_figure_draws_alone_and_within_the_users_axes(kind):
    result = RESULTS[kind]()
    assert result.plot() and result.summary["status"] in result._repr_html_()
    for name in result.plot():
        own = Figure()
        theirs, given_axes = own.subplots(1, 2)
        alone = result.plot(name)
        assert result.plot(name, ax=given_axes) is own and not theirs.has_data()
        assert sum(a.has_data() for a in own.axes) == sum(a.has_data() for a in alone.axes) > 0


def test_the_map_puts_each_price_at_its_location_in_a_stored_result(tmp_path):
    places = pd.DataFrame({"bus": range(30, 0, -1), "x": range(30), "y": np.arange(30) % 7})
    clear("case30", profile=DAY, locations=places, out=tmp_path / "day", report=False)
    result = load_result(tmp_path / "day")
    drawn = dots(result.plot("map", hour=3))
    expected = result.buses.query("hour == 3").merge(places).sort_values("x")
    order = np.argsort(drawn.get_offsets()[:, 0])
    np.testing.assert_allclose(drawn.get_array()[order], expected["lmp_p"])
    xy = expected[["x", "y"]] - expected[["x", "y"]].mean()
    np.testing.assert_allclose(drawn.get_offsets()[order], xy, atol=1e-9)


def test_an_arrow_points_the_way_that_a_congested_line_flows():
    case = case9()
    case["branch"][6, 5] = 100  # from bus 8 to 2, against the flow from the unit at bus 2
    places = pd.DataFrame({"bus": range(1, 10), "x": np.arange(9) ** 2, "y": np.arange(9) % 3})
    lines = clear(case, locations=places, model="dc").plot("map").axes[0].collections[1]
    [(start, end)] = lines.get_segments()
    assert end[0] - start[0] == pytest.approx(7**2 - 1**2)


def test_a_line_that_binds_only_after_an_outage_is_marked():
    case = case9()
    case["branch"][5, 7] = 100  # from bus 7 to 8: without branch 8 it takes all of unit 2
    outage = pd.DataFrame({"contingency": ["8-9"], "branch": [8]})
    page = page_of(clear(case, model="dc", contingencies=outage))
    [marked] = next(iter(page.sections())).blocks[0].live()["congested"]
    assert [marked[k] for k in ("branch", "start", "mw", "outage")] == [[6], [7], [100], ["8-9"]]


def test_a_pandapower_net_keeps_its_coordinates():
    net = pandapower.networks.case9()
    xy = np.array([json.loads(text)["coordinates"] for text in net.bus["geo"]])
    drawn = dots(clear(net).plot("map")).get_offsets()
    np.testing.assert_allclose(np.sort(drawn, axis=0), np.sort(xy - xy.mean(0), axis=0), atol=1e-9)


@pytest.mark.parametrize("fuels", [True, False])
def test_the_dispatch_stacks_up_to_the_load(fuels):
    case = case118()
    if fuels:
        case["genfuel"] = ["coal", "wind", "ng"] * 18
    figure = clear(case, profile=DAY, model="dc").plot("dispatch")
    top = np.max([p.get_data().values for p in figure.axes[0].patches if p.get_fill()], axis=0)
    np.testing.assert_allclose(top, DAY["scale"] * case["bus"][:, 2].sum(), rtol=1e-6)
    labels = {text.get_text() for text in figure.legends[0].get_texts()}
    assert labels == {"coal", "wind", "ng", "load"} if fuels else "others" not in labels


def test_a_long_horizon_is_reduced_and_says_so():
    scale = 0.8 + 0.1 * np.sin(np.arange(760) / 4)
    scale[501] = 1.2
    result = clear("case9", profile=pd.DataFrame({"scale": scale}), model="dc")
    assert {"price_duration", "calendar"} < {*result.plot()} and "prices" not in result.plot()
    section = next(iter(page_of(result).sections()))
    hours = section.blocks[0].live()["hours"]
    assert 502 in hours and f"{len(hours)} of the 760 hours" in section.text


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 40), st.integers(0, 60), st.integers(0, 9999))
def test_any_network_gets_the_same_distinct_places_each_time(buses, branches, seed):
    ends = np.random.default_rng(seed).integers(buses, size=(branches, 2))
    xy = bus_positions(ends, np.full((buses, 2), np.nan))
    assert np.isfinite(xy).all() and len(np.unique(xy.round(3), axis=0)) == buses
    np.testing.assert_array_equal(xy, bus_positions(ends, np.full((buses, 2), np.nan)))


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        ({"name": "mapp"}, "map"),
        ({"name": "map", "hour": 4}, "hours 1 to 3"),
        ({"name": "dispatch", "hour": 1}, "takes no hour"),
    ],
)
def test_a_figure_that_is_not_there_is_explained(asked, said):
    with pytest.raises(InputError, match=said):
        clear("case9", profile=DAY, model="dc").plot(**asked)


@pytest.mark.parametrize(("bus", "said"), [(77, "not a bus"), (1, "listed twice")])
def test_a_bad_location_names_its_row(bus, said):
    with pytest.raises(InputError, match=f"row 2.*{said}"):
        clear("case9", locations=pd.DataFrame({"bus": [1, bus], "x": [0, 1], "y": [0, 1]}))


def test_the_notebook_runs_and_shows_its_figures(tmp_path):
    notebook = nbformat.read(Path(__file__).parents[2] / "examples" / "prices.ipynb", 4)
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    assert sum("image/png" in data for data in shown) == 4
    assert any("Tables:" in data.get("text/html", "") for data in shown)
