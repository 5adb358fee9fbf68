"""The parts that every report has, which make one self-contained page and its picture."""

import base64
import platform
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from importlib.metadata import version
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fwi.app.report import pictures, viewer
from fwi.calibration.verdict import Agreement
from fwi.core.findings import Finding, FindingKind
from fwi.core.photoacoustic import IMAGE_UNITS, Image
from fwi.core.reflection import ReflectionImage

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{style}</style>
<h1>{title}</h1>
{body}
</html>
"""

UNFINISHED = FindingKind(
    "unfinished",
    message="This run has not finished.",
    remedy="Run the config again to resume.",
    meaning="The report was written while the run was going, or after it was stopped. Only the "
    "report has this warning: in `summary.json`, `finished` is false.",
    says_remedy=False,
)


@dataclass(frozen=True, eq=False)
class Images:
    """The images that a report shows."""

    image: Image | None
    truth: Image | None = None
    reflection: ReflectionImage | None = None
    spread: np.ndarray | None = None


def embed(figure: Figure | bytes, description: str) -> str:
    """Return an HTML element that holds a figure, a PNG or a GIF within itself."""
    data = figure if isinstance(figure, bytes) else pictures.png(figure, 80)
    kind = "gif" if data.startswith(b"GIF") else "png"
    source = f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
    return f'<img alt="{description}" src="{source}">'


def _cell(value: Any) -> str:
    return escape(f"{value:.5g}" if isinstance(value, float) else str(value))


def table(rows: list[list[Any]], header: list[str] | None = None) -> str:
    """Return an HTML table, which scrolls on a narrow screen."""
    lines = ["".join(f"<th>{title}</th>" for title in header)] if header else []
    lines += ["".join(f"<td>{_cell(value)}</td>" for value in row) for row in rows]
    return f'<div class="wide"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'


def _scores(summary: dict[str, Any]) -> Iterator[str]:
    for name, error in summary.get("rmse", {}).items():
        yield f"RMSE of {name.replace('_', ' ')}: {error:.3g} {IMAGE_UNITS[name]}"
    for name, error in summary.get("relative_error_percent", {}).items():
        first = summary.get("start_relative_error_percent", {}).get(name, 100)
        since = "" if "correlation" in summary else f", from {first:.1f} % at the start"
        yield f"Relative error of {name}: {error:.2f} %{since}"
    for name, correlation in summary.get("correlation", {}).items():
        yield f"Correlation of {name} with the truth: {correlation:.3f}"


def _finding(finding: Finding) -> str:
    remedy = f"<p><b>What to do:</b> {escape(finding.remedy)}</p>" if finding.remedy else ""
    code = f"<code>{escape(finding.code)}</code>"
    return f'<div class="warning"><p>{code} {escape(finding.message)}</p>{remedy}</div>'


def _verdict(summary: dict[str, Any], images: Images) -> list[str]:
    findings = [Finding(**record) for record in summary["findings"]]
    if not summary["finished"]:
        findings.append(UNFINISHED())
    parts = [_finding(finding) for finding in findings]
    if not parts and (images.image or images.reflection):
        parts.append('<p class="clear">No check has found a fault in the scan or the image.</p>')
    facts = [str(Agreement(**summary["fit"]))] if "fit" in summary else []
    if left := [100 * one["fit"]["residual"] for one in summary.get("slices", []) if "fit" in one]:
        facts = [f"The slices leave up to {max(left):.1f} % of their data unexplained."]
    parts += [f"<p>{escape(text)}</p>" for text in (*facts, *_scores(summary))]
    return ["<h2>Verdict</h2>", *parts] if parts else []


def _picture(images: Images) -> bytes:
    image, truth, reflection = images.image, images.truth, images.reflection
    if reflection and not image:
        return pictures.png(pictures.slices([("", reflection)], ["reflectivity"]))
    if image and truth and truth.grid.ndim != image.grid.ndim:
        truth = None
    media = [(name, m) for name, m in ((pictures.RECONSTRUCTION, image), ("truth", truth)) if m]
    if not media:
        return b""
    return pictures.png(pictures.slices(media, list(media[0][1].maps), None, reflection))


def page(
    title: str,
    summary: dict[str, Any],
    images: Images,
    details: list[str],
    config: str,
    device: str | None,
) -> tuple[str, bytes]:
    """Return the page in HTML, and its picture as a PNG."""
    body, picture = _verdict(summary, images), _picture(images)
    if picture:
        shown = viewer.html(images.image, images.truth, images.reflection, images.spread)
        still = f"<summary>All maps as one picture</summary>{embed(picture, 'The image')}"
        body += ["<h2>Images</h2>", shown, f'<details id="still" open>{still}</details>']
    facts = [[f"{stage} (s)", round(seconds, 1)] for stage, seconds in summary["seconds"].items()]
    if device:
        facts.append(["device", device])
    facts.append(["Python", platform.python_version()])
    facts += [[name, version(name)] for name in ("kspace-fwi", "numpy", "scipy", "h5py")]
    body += [*details, "<h2>Timings and versions</h2>", table(facts)]
    body += ["<h2>Config</h2>", f"<pre>{escape(config)}</pre>"]
    style = viewer.resource("page.css")
    return _PAGE.format(title=escape(title), style=style, body="\n".join(body)), picture
