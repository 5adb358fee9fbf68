"""What every report has: one self-contained page, and the picture."""

import base64
import platform
from collections.abc import Iterator, Sequence
from html import escape
from importlib.metadata import version
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fwi.model.photoacoustic import IMAGE_UNITS, Image
from fwi.report import pictures

_SLIDER_PLANES = 12
_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
  body {{ font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: auto; padding: 1rem }}
  img {{ max-width: 100% }}
  input {{ width: 20rem; vertical-align: middle }}
  table {{ border-collapse: collapse }}
  td, th {{ padding: .15rem 1rem .15rem 0; text-align: left; border-bottom: 1px solid #ddd }}
  pre {{ background: #f5f5f5; padding: 1rem; overflow-x: auto }}
  .warning {{ background: #fff2cc; padding: .5rem 1rem }}
</style>
<h1>{title}</h1>
{body}
<script>
  document.querySelector("#plane")?.addEventListener("input", (event) => {{
    const planes = document.querySelectorAll("#planes img");
    planes.forEach((plane, index) => plane.hidden = index != event.target.value);
  }});
</script>
</html>
"""


def embed(figure: Figure | bytes, description: str, hidden: bool = False) -> str:
    data = figure if isinstance(figure, bytes) else pictures.png(figure, 80)
    kind = "gif" if data.startswith(b"GIF") else "png"
    source = f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
    return f'<img alt="{description}"{" hidden" * hidden} src="{source}">'


def _cell(value: Any) -> str:
    return escape(f"{value:.5g}" if isinstance(value, float) else str(value))


def table(rows: list[list[Any]], header: list[str] | None = None) -> str:
    lines = ["".join(f"<th>{title}</th>" for title in header)] if header else []
    lines += ["".join(f"<td>{_cell(value)}</td>" for value in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _slider(media: Sequence[tuple[str, Image]]) -> str:
    low, high = pictures.view_box(media[-1][1])
    heights, middle = np.linspace(low[2], high[2], _SLIDER_PLANES + 2)[1:-1], _SLIDER_PLANES // 2
    figures = pictures.planes(media, next(iter(media[0][1].maps)), heights)
    images = (embed(figure, "A horizontal plane", i != middle) for i, figure in enumerate(figures))
    control = f'<input id="plane" type="range" max="{_SLIDER_PLANES - 1}" value="{middle}">'
    return f'<h2>Planes</h2><label>Height {control}</label><div id="planes">{"".join(images)}</div>'


def scores(summary: dict[str, Any]) -> Iterator[str]:
    for name, error in summary.get("rmse", {}).items():
        yield f"RMSE of {name.replace('_', ' ')}: {error:.3g} {IMAGE_UNITS[name]}"
    for name, error in summary.get("relative_error_percent", {}).items():
        first = summary.get("start_relative_error_percent", {}).get(name, 100)
        yield f"Relative error of {name}: {error:.2f} %, from {first:.1f} % at the start"


def page(
    title: str,
    summary: dict[str, Any],
    images: tuple[Image | None, Image | None],
    details: list[str],
    config: str,
    device: str | None,
) -> tuple[str, bytes]:
    """The page, and its first picture as a PNG. `images` are the result and the truth."""
    body = [f'<p class="warning">{escape(text)}</p>' for text in summary.get("warnings", [])]
    if summary.get("finished") is False or not summary["seconds"]:
        body.append('<p class="warning">This run has not finished.</p>')
    media = [(name, image) for name, image in zip(("reconstruction", "truth"), images) if image]
    picture = pictures.png(pictures.slices(media, list(media[0][1].maps))) if media else b""
    if media:
        body += [embed(picture, "The image"), *(f"<p>{escape(s)}</p>" for s in scores(summary))]
        body += [_slider(media)] if media[0][1].grid.ndim == 3 else []
    facts = [[f"{stage} (s)", round(seconds, 1)] for stage, seconds in summary["seconds"].items()]
    facts += [["device", device]] * bool(device) + [["Python", platform.python_version()]]
    facts += [[name, version(name)] for name in ("kspace-fwi", "numpy", "scipy", "h5py")]
    body += [*details, "<h2>Timings and versions</h2>", table(facts)]
    body += ["<h2>Config</h2>", f"<pre>{escape(config)}</pre>"]
    return _PAGE.format(title=escape(title), body="\n".join(body)), picture
