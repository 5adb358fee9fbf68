"""The report, in a real browser."""

import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import colormaps
from playwright.sync_api import sync_playwright

import fwi
from fwi.app.report import pictures, viewer
from fwi.app.report.page import Images, page

HOSTILE = "</pre></script><script>window.attacked = 1</script>"
GRID = fwi.Grid((41, 31, 5), (1e-3, 1e-3, 9e-3), (-0.02, -0.01, 0.0))


def speed(x, y, z):
    """In mm."""
    return 1500 + 2 * x - y + z


def exam():
    values = speed(*(1e3 * axis for axis in GRID.coordinates))
    image = fwi.Medium(GRID, values, 1000 + (values - 1500) / 1.12)
    fine = fwi.Grid((81, 61, 5), (5e-4, 5e-4, 9e-3), GRID.origin)
    bright = 7.0 * (fine.points[..., 0] > 0)
    return Images(image, reflection=fwi.ReflectionImage(fine, bright, 1500 + 0 * bright))


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("google-chrome")
    if not (program or os.environ.get("FWI_REQUIRE_BROWSER")):
        pytest.skip("neither chromium nor google-chrome is installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def opened(browser, tmp_path, monkeypatch):
    """Opens a report with no network, and fails the test if it asks for anything or errs."""
    faults, path = [], tmp_path / "report.html"
    monkeypatch.setattr(pictures, "slices", lambda *_: pictures.Picture((12, 1)))

    def open_(images, **options):
        finding = dict.fromkeys(("code", "message", "remedy"), HOSTILE)
        summary = {"seconds": {"invert": 1}, "finished": True, "findings": [finding]}
        path.write_text(page(HOSTILE, summary, images, [], HOSTILE, None)[0])
        tab = browser.new_context(offline=True, **options).new_page()
        tab.on("pageerror", faults.append)
        tab.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
        tab.goto(path.as_uri())
        tab.wait_for_selector("#viewer")
        return tab

    yield open_
    assert not faults


def on_screen(tab, x, y):
    """Where the first panel shows this point, in mm."""
    tab.locator(".plane").first.scroll_into_view_if_needed()
    frame = tab.locator(".plane").first.bounding_box()
    return frame["x"] + frame["width"] * (x + 20.5) / 41, frame["y"] + frame["height"] * (
        20.5 - y
    ) / 31


def numbers(tab, selector, name):
    text = tab.inner_text(selector).split(name)[1].split(";")[0]
    return [float(number) for number in re.findall(r"(?<![\^\w])-?\d+\.?\d*", text)]


def colour(tab, x, y):
    script = """([x, y]) => { const canvas = document.querySelector(".plane");
      const place = [x * canvas.width, y * canvas.height, 1, 1];
      return [...canvas.getContext("2d").getImageData(...place).data] }"""
    return np.array(tab.evaluate(script, [(x + 20.5) / 41, (20.5 - y) / 31])[:3])


def test_an_exam_can_be_read(opened):
    tab = opened(exam(), viewport={"width": 1200, "height": 1000})
    assert tab.locator("h2").first.inner_text() == "Verdict" and HOSTILE in tab.inner_text(
        ".warning"
    )
    assert not tab.evaluate("'attacked' in window")
    assert tab.locator(".plane").count() == tab.locator(".bar:visible").count() == 3

    tab.locator("#panels input").first.fill("3")
    assert "z = 27.0 mm" in tab.locator("figcaption").first.inner_text()
    tab.mouse.click(*on_screen(tab, 10, -4))
    assert numbers(tab, "#values", "sound speed") == [speed(10, -4, 27)]
    assert numbers(tab, "#values", "reflectivity") == [7]
    captions = tab.locator("figcaption").all_inner_texts()
    assert captions[1].startswith("y = -4.0 mm") and captions[2].startswith("x = 10.0 mm")

    tab.fill("#low", "1541")
    tab.fill("#high", "1561")
    middle = np.array(colormaps["viridis"](0.5, bytes=True)[:3])
    assert np.abs(colour(tab, 10, -4) - middle).max() < 4
    assert "1541.0" in tab.locator(".bar").first.inner_text()
    tab.select_option("#overlay", label="reflectivity")
    assert np.abs(colour(tab, 10, -4) - (middle / 2 + 127.5)).max() < 4
    assert tab.locator(".bar:visible").count() == 6

    tab.select_option("#tool", "circle")
    tab.mouse.move(*on_screen(tab, 8, 5))
    tab.mouse.down()
    tab.mouse.move(*on_screen(tab, 8, 11.3))
    tab.mouse.up()
    inside = np.linalg.norm(GRID.points[:, :, 3, :2] - [8e-3, 5e-3], axis=-1) < 6.3e-3
    wanted = exam().image.sound_speed[:, :, 3][inside]
    found = numbers(tab, "#mean", "sound speed")
    assert found == pytest.approx([wanted.mean(), wanted.std(), inside.sum()], rel=0.03, abs=0)
    assert found[0] == pytest.approx(wanted.mean(), abs=0.3)

    assert tab.is_hidden("#note")
    tab.select_option("#map", label="density")
    assert "mostly the prior" in tab.inner_text("#note") and "kg/m" in tab.inner_text(".bar")


def test_it_fits_a_phone_and_answers_to_touch(opened, monkeypatch):
    """The density is no prior here, and the maps are too large to be shown whole."""
    monkeypatch.setattr(viewer, "_MOST_CELLS", 4000)
    images = exam()
    noisy = np.random.default_rng(0).uniform(900, 1100, GRID.shape)
    images = replace(images, image=replace(images.image, density=noisy))
    tab = opened(images, viewport={"width": 360, "height": 740}, has_touch=True, is_mobile=True)
    assert tab.evaluate("document.documentElement.scrollWidth") <= 360
    assert all(300 < box.bounding_box()["width"] < 360 for box in tab.locator(".plane").all()[:2])
    tab.touchscreen.tap(*on_screen(tab, -6, 12))
    assert numbers(tab, "#values", "sound speed")[0] == pytest.approx(speed(-6, 12, 18), abs=3)
    tab.select_option("#map", label="density")
    assert "larger cells" in tab.inner_text("#note") and "prior" not in tab.inner_text("#note")


def test_a_2d_image_has_one_panel(opened):
    tab = opened(Images(fwi.breast(2, 0.01, 1e-3), fwi.breast(2, 0.01, 5e-4)))
    assert tab.locator(".plane").count() == 1 and tab.locator("#panels input").is_hidden()
    assert tab.locator("#map option").all_inner_texts() == ["sound speed", "true sound speed"]
