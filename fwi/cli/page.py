"""What every report has: one self-contained page, the picture, and summary.json."""

import base64
import json
import platform
from collections.abc import Sequence
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fwi.cli import folder as files
from fwi.cli import pictures
from fwi.io.files import replacing, write_text
from fwi.model.photoacoustic import Image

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
    data = base64.b64encode(figure if isinstance(figure, bytes) else pictures.png(figure, 80))
    return (
        f'<img alt="{description}"{" hidden" * hidden} src="data:image/png;base64,{data.decode()}">'
    )


def _cell(value: Any) -> str:
    return escape(f"{value:.5g}" if isinstance(value, float) else str(value))


def table(rows: list[list[Any]], header: list[str] | None = None) -> str:
    lines = ["".join(f"<th>{title}</th>" for title in header)] if header else []
    lines += ["".join(f"<td>{_cell(value)}</td>" for value in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _slider(media: Sequence[tuple[str, Image]]) -> str:
    low, high = pictures.view_box(media[-1][1])
    heights, middle = np.linspace(low[2], high[2], _SLIDER_PLANES + 2)[1:-1], _SLIDER_PLANES // 2
    images = (
        embed(
            pictures.slices(media, list(media[0][1].maps)[:1], [(2, z)]),
            "A horizontal plane",
            i != middle,
        )
        for i, z in enumerate(heights)
    )
    control = f'<input id="plane" type="range" max="{_SLIDER_PLANES - 1}" value="{middle}">'
    return f'<h2>Planes</h2><label>Height {control}</label><div id="planes">{"".join(images)}</div>'


def write_page(
    folder: Path,
    summary: dict[str, Any],
    images: tuple[Image | None, Image | None],
    scores: list[str],
    details: list[str],
    device: str | None,
) -> None:
    """`images` are the result and the truth. A run that has ended gives its device."""
    body = [f'<p class="warning">{escape(text)}</p>' for text in summary.get("warnings", [])]
    if summary.get("finished") is False or not summary["seconds"]:
        body.append('<p class="warning">This run has not finished.</p>')
    media = [(name, image) for name, image in zip(("reconstruction", "truth"), images) if image]
    if media:
        picture = pictures.png(pictures.slices(media, list(media[0][1].maps)))
        body += [embed(picture, "The image"), *(f"<p>{escape(score)}</p>" for score in scores)]
        body += [_slider(media)] if media[0][1].grid.ndim == 3 else []
    facts = [[f"{stage} (s)", round(seconds, 1)] for stage, seconds in summary["seconds"].items()]
    facts += [["device", device]] * bool(device) + [["Python", platform.python_version()]]
    facts += [[name, version(name)] for name in ("kspace-fwi", "numpy", "scipy", "h5py")]
    body += [*details, "<h2>Timings and versions</h2>", table(facts)]
    config = (folder / files.RESOLVED).read_text(encoding="utf-8")
    body += ["<h2>Config</h2>", f"<pre>{escape(config)}</pre>"]
    if device:
        write_text(
            folder / files.SUMMARY, json.dumps(summary | {"device": device}, indent=2) + "\n"
        )
        with replacing(folder / files.PICTURE) as draft:
            draft.write_bytes(picture)
    page = _PAGE.format(title=escape(folder.resolve().name), body="\n".join(body))
    write_text(folder / files.REPORT, page)
