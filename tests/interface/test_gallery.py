import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import xsipf
from tests.runs.test_nested_runs import GROWING, ZOOM
from xsipf.web import pages

NASTY = '</script><img src="x" onerror="console.error(1)">{{ 7*7 }} $\\bad$'


def test_only_what_changed_is_drawn(small, monkeypatch):
    drawn = []
    monkeypatch.setattr(pages, "draw", lambda ds: drawn.append(ds.run_id) or ({}, {}))
    catalog, second = xsipf.open_catalog(), small.replace(mass=9)
    for recipe in small, second:
        xsipf.run(recipe)
        assert catalog.gallery("site") == Path("site/index.html")
    catalog.relabel(small, name="new")
    catalog.search(mass=30).gallery("site")
    assert drawn == [small.id, second.id, small.id]
    assert os.listdir("site/runs") == [small.id]


def test_a_site_tells_nothing_of_the_machine_and_keeps_text(small, tmp_path):
    xsipf.run(small.replace(name=NASTY, description=NASTY, tags=[NASTY]))
    xsipf.run(small.replace(mass=9))
    Path(f"xsipf-runs/{small.replace(mass=9).id}.zarr/position/c/0/0/0").unlink()
    with pytest.warns(xsipf.XsipfWarning, match="is not drawn"):
        xsipf.open_catalog().gallery("site")
    texts = [page.read_text() for page in Path("site").rglob("*.html")]
    assert len(texts) == 3
    assert not [text for text in texts if '<img src="x"' in text or str(tmp_path) in text]
    assert Path(f"site/runs/{small.id}/summary.png").exists()


def test_someones_own_page_is_not_replaced(small):
    xsipf.run(small)
    Path("index.html").write_text("mine")
    with pytest.raises(xsipf.XsipfError, match="not a gallery's"):
        xsipf.open_catalog().gallery(".")


def test_the_view_in_a_notebook():
    ds = xsipf.run(ZOOM, catalog=False)
    figure = ds.sipf.plot.interactive()
    assert len(figure.layout.sliders[0].steps) == len(figure.frames) == ds.sizes["time"]
    reaches = [frame.layout.scene.xaxis.range[1] for frame in figure.frames]
    assert reaches[-1] < reaches[0] / 4
    assert 0 < np.abs(figure.frames[-1].data[0].x).max() <= reaches[-1] * 1.001


@pytest.mark.slow
@pytest.mark.parametrize("width", [1200, 375])
def test_in_a_browser(small, width):
    from playwright.sync_api import sync_playwright

    for recipe in ZOOM.replace(name="deep"), GROWING.replace(name=NASTY, tags=[NASTY]), small:
        xsipf.run(recipe)
    xsipf.radial(ZOOM)
    index, faults = xsipf.open_catalog().gallery("site").absolute(), []
    with sync_playwright() as playwright:
        software = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=software
        )
        page = browser.new_page(viewport={"width": width, "height": 800})
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on(
            "request",
            lambda r: r.url.startswith(("file:", "data:", "blob:")) or faults.append(r.url),
        )
        page.on("requestfailed", lambda request: faults.append(request.url))

        def look(name):
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            page.screenshot(path=f"{name}.png", full_page=True)

        page.goto(index.as_uri())
        page.get_by_role("button", name="mass", exact=True).click()
        assert page.locator("tbody td:nth-child(2)").first.inner_text() == NASTY
        look("index")
        page.select_option("#y", "t_reached")
        assert page.locator("#plot .point").count() == 4
        for text in "2 - rho", "growth = 2-rho", "[3,  t]":
            page.fill("#filter", text)
            assert page.locator("tbody td:nth-child(2)").all_inner_texts() == [NASTY]
        page.fill("#filter", "mass>100 deep")
        assert page.locator("tbody tr").count() == page.locator("#plot .point").count() == 1

        page.get_by_role("link", name="deep").click()
        reach = "document.getElementById('view').layout.scene.xaxis.range[1]"
        page.locator(".slider-rail-touch-rect").scroll_into_view_if_needed()
        rail, first = page.locator(".slider-rail-touch-rect").bounding_box(), page.evaluate(reach)
        page.mouse.click(rail["x"] + rail["width"] - 3, rail["y"] + rail["height"] / 2)
        page.wait_for_function(f"{reach} < {first / 4}")
        look("run")
        for other in index.parent.glob("runs/*/index.html"):
            page.goto(other.as_uri())
            page.wait_for_selector(".slider-container")
    assert faults == []
