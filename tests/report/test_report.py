import re
import shutil
import subprocess

import pytest

import fwi
from fwi.report.page import page

# Moves the slider as a user would, and leaves what the page then shows in its title.
PROBE = """<script>onload = () => {
  const slider = document.querySelector("#plane");
  const planes = [...document.querySelectorAll("#planes img")];
  slider.value = 2;
  slider.dispatchEvent(new Event("input"));
  document.title = JSON.stringify([
    planes.flatMap((plane, index) => plane.offsetHeight ? [index] : []),
    [...document.images].every((image) => image.naturalWidth > 0),
    performance.getEntriesByType("resource").length,
    "attacked" in window,
  ]);
}</script>"""


def test_in_a_browser_the_slider_works_and_text_stays_text(tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("neither chromium nor google-chrome is installed")
    hostile = "</pre><script>window.attacked = 1</script>"
    summary = {"seconds": {"invert": 1}, "warnings": [hostile]}
    text, _ = page(hostile, summary, (fwi.breast(3, 0.01, 1e-3), None), [], hostile, None)
    (tmp_path / "report.html").write_text(text + PROBE)
    options = "--headless", "--no-sandbox", "--disable-background-networking", "--dump-dom"
    command = [
        browser,
        *options,
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "report.html").as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=100, check=True).stdout
    assert re.findall("<title>(.*)</title>", shown) == ["[[2],true,0,false]"]
