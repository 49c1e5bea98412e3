"""The report's map, in a real browser that has no network."""

import shutil

import numpy as np
import pandas as pd
import pytest
from pypower.api import case30

from analysis import clear

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")

HOSTILE = "</script><b>"
# Where the browser draws a bus. Its renderer is the one whose source has a value for each bus.
PLACE = """(k) => {
  const view = document.getElementById("map").view;
  const {data} = view.model.renderers.find((r) => "value" in r.data_source.data).data_source;
  const box = view.el.getBoundingClientRect(), {x_scale, y_scale} = view.frame;
  return [box.left + x_scale.compute(data.x[k]), box.top + y_scale.compute(data.y[k])];
}"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    case, out = case30(), tmp_path_factory.mktemp("map") / "day"
    case["bus_name"] = [HOSTILE if bus == 8 else f"Town {bus}" for bus in range(1, 31)]
    assert clear(case, profile=pd.DataFrame({"scale": [0.6, 0.8, 1.0]}), out=out).solved
    return out


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def page(browser, folder):
    with browser.new_context(offline=True, viewport={"width": 1000, "height": 1400}) as context:
        page, faults = context.new_page(), []
        page.on("console", lambda said: said.type == "error" and faults.append(said.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda asked: asked.url.startswith("http") and faults.append(asked.url))
        page.goto((folder / "report.html").as_uri())
        page.wait_for_selector("#map.live")
        yield page
        assert not faults


def hovered(page, bus):
    page.mouse.move(0, 0)
    page.mouse.move(*page.evaluate(PLACE, bus - 1), steps=3)
    card = page.locator(".bk-tooltip-content", has_text=f"bus {bus} (")
    card.wait_for()
    return card.inner_text().strip().splitlines()


def colour(page, bus):
    from io import BytesIO

    from PIL import Image

    x, y = page.evaluate(PLACE, bus - 1)
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    picture = page.screenshot(clip={"x": x, "y": y, "width": 1, "height": 1})
    return np.array(Image.open(BytesIO(picture)).convert("RGB").getpixel((0, 0))) / 255


def test_the_slider_colours_a_bus_by_its_price_in_that_hour(page, folder):
    from matplotlib import colormaps

    prices = pd.read_csv(folder / "buses.csv").set_index(["hour", "bus"])["lmp_p"]
    shares = (prices - prices.min()) / (prices.max() - prices.min())
    assert shares[3, 8] - shares[1, 8] > 0.5
    for hour in (1, 3):
        page.fill("[name=hour]", str(hour - 1))
        expected = colormaps["viridis"](shares[hour, 8])[:3]
        np.testing.assert_allclose(colour(page, 8), expected, atol=0.04)


def test_a_hovered_bus_shows_the_tables_price_and_its_parts(page, folder):
    buses = pd.read_csv(folder / "buses.csv").set_index(["hour", "bus"])
    for hour, bus in ((3, 25), (2, 14)):
        page.fill("[name=hour]", str(hour - 1))
        card, row = hovered(page, bus), buses.loc[hour, bus]
        assert card[:2] == [f"bus {bus} (Town {bus})", f"price: {row.lmp_p:.2f}"]
        assert {f"congestion part: {row.congestion:z.2f}", f"loss part: {row.loss:z.2f}"} < {*card}


def test_a_name_stays_text_and_can_be_searched_for(page):
    assert hovered(page, 8)[0] == f"bus 8 ({HOSTILE})"
    page.fill("[name=search]", "script")
    assert page.inner_text("[name=said]").startswith(f"bus 8 ({HOSTILE}). price: ")
    assert HOSTILE in page.inner_text("table") and not page.locator("td b, output b").count()


def test_the_page_fits_a_phone(page):
    page.set_viewport_size({"width": 375, "height": 700})
    page.reload()
    page.wait_for_selector("#map.live")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_without_scripts_there_is_a_still_picture(browser, folder):
    with browser.new_context(java_script_enabled=False) as context:
        page = context.new_page()
        page.goto((folder / "report.html").as_uri())
        assert page.is_visible("#map img") and not page.is_visible("[name=hour]")
