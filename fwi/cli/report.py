"""The files that people read: report.html, the picture and summary.json."""

import base64
import json
import platform
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fwi.cli import folder as files
from fwi.cli import pictures
from fwi.cli.summary import Outcome
from fwi.io.files import replacing, write_text
from fwi.model.medium import UNITS, Medium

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


def _embed(figure: Figure | bytes, description: str, hidden: bool = False) -> str:
    data = base64.b64encode(figure if isinstance(figure, bytes) else pictures.png(figure, 80))
    return (
        f'<img alt="{description}"{" hidden" * hidden} src="data:image/png;base64,{data.decode()}">'
    )


def _cell(value: Any) -> str:
    return escape(f"{value:.5g}" if isinstance(value, float) else str(value))


def _table(rows: list[list[Any]], header: list[str] | None = None) -> str:
    lines = ["".join(f"<th>{title}</th>" for title in header)] if header else []
    lines += ["".join(f"<td>{_cell(value)}</td>" for value in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _slider(media: list[tuple[str, Medium]]) -> str:
    low, high = pictures.view_box(media[-1][1])
    heights, middle = np.linspace(low[2], high[2], _SLIDER_PLANES + 2)[1:-1], _SLIDER_PLANES // 2
    images = (
        _embed(pictures.slices(media, ["sound_speed"], [(2, z)]), "A horizontal plane", i != middle)
        for i, z in enumerate(heights)
    )
    control = f'<input id="plane" type="range" max="{_SLIDER_PLANES - 1}" value="{middle}">'
    return f'<h2>Planes</h2><label>Height {control}</label><div id="planes">{"".join(images)}</div>'


def _levels(outcome: Outcome, summary: dict[str, Any]) -> str:
    header = ["spacing (mm)", "up to (kHz)", "gradient", "evaluations", "residual", "seconds"]
    rows = [
        [
            1e3 * level["spacing"],
            round(level["frequency"] / 1e3),
            level["gradient"],
            level["evaluations"],
            round(level["residuals"][-1], 4) if level["residuals"] else "",
            round(level["seconds"], 1),
            *([round(level["rmse"]["sound_speed"], 2)] if "rmse" in level else []),
        ]
        for level in summary["levels"]
    ]
    media = [(f"{1e3 * level['spacing']:g} mm", level["image"]) for level in outcome.levels]
    if outcome.checkpoint["state"]["rays"]:
        media.insert(0, ("rays", outcome.checkpoint["state"]["start"]))
    middle = [(1, float(np.mean(pictures.view_box(media[-1][1]), axis=0)[1]))]
    return (
        "<h2>Levels</h2>"
        + _table(rows, header + ["RMSE (m/s)"] * ("rmse" in summary))
        + _embed(pictures.slices(media, ["sound_speed"], middle), "Each level's image")
        + _embed(pictures.misfit_curves(outcome.levels), "The residual against evaluations")
    )


def _inversion(outcome: Outcome, summary: dict[str, Any]) -> list[str]:
    parts = [_levels(outcome, summary)] if outcome.levels else []
    if comparison := outcome.checkpoint.get("comparison"):
        parts += ["<h2>Traces</h2>", _embed(pictures.trace_comparison(comparison), "Traces")]
    findings = dict(summary["calibration"])
    findings |= {f"{name} traces": count for name, count in findings.pop("dropped", {}).items()}
    findings |= {f"rays: {key}": value for key, value in summary.get("rays", {}).items()}
    return [
        *parts,
        "<h2>Array and calibration</h2>",
        _embed(pictures.array_and_gains(outcome.checkpoint), "The array"),
        _table([[k.replace("_", " "), v] for k, v in findings.items() if not k.endswith("gains")]),
    ]


def write_report(folder: Path, device: str | None = None) -> dict[str, Any]:
    """Returns the summary. A run that has ended gives its device, and also writes that to disk."""
    outcome = Outcome.read(folder)
    summary = outcome.summary()
    body = [f'<p class="warning">{escape(text)}</p>' for text in summary.get("warnings", [])]
    if summary.get("finished") is False or not summary["seconds"]:
        body.append('<p class="warning">This run has not finished.</p>')
    media = [(n, m) for n, m in (("reconstruction", outcome.image), ("truth", outcome.truth)) if m]
    if media:
        picture = pictures.png(pictures.slices(media, list(media[0][1].maps)))
        body.append(_embed(picture, "The image"))
        units = {str(name): unit for name, unit in UNITS.items()}
        body += [
            f"<p>RMSE of {name.replace('_', ' ')}: {error:.3g} {units[name]}</p>"
            for name, error in summary.get("rmse", {}).items()
        ]
        body += [_slider(media)] if media[0][1].grid.ndim == 3 else []
    body += _inversion(outcome, summary) if outcome.checkpoint else []
    facts = [[f"{stage} (s)", round(seconds, 1)] for stage, seconds in summary["seconds"].items()]
    facts += [["device", device]] * bool(device) + [["Python", platform.python_version()]]
    facts += [[name, version(name)] for name in ("kspace-fwi", "numpy", "scipy", "h5py")]
    body += ["<h2>Timings and versions</h2>", _table(facts)]
    body += ["<h2>Config</h2>", f"<pre>{escape(outcome.config)}</pre>"]
    if device:
        summary["device"] = device
        write_text(folder / files.SUMMARY, json.dumps(summary, indent=2) + "\n")
        with replacing(folder / files.PICTURE) as draft:
            draft.write_bytes(picture)
    page = _PAGE.format(title=escape(folder.resolve().name), body="\n".join(body))
    write_text(folder / files.REPORT, page)
    return summary
