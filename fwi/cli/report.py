"""The report of a run, from what its folder holds."""

from pathlib import Path
from typing import Any

import numpy as np

from fwi.cli import pictures
from fwi.cli.config import read_resolved
from fwi.cli.page import embed, table, write_page
from fwi.cli.photoacoustic import report as photoacoustic
from fwi.cli.summary import Outcome
from fwi.model.medium import UNITS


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
        + table(rows, header + ["RMSE (m/s)"] * ("rmse" in summary))
        + embed(pictures.slices(media, ["sound_speed"], middle), "Each level's image")
        + embed(pictures.misfit_curves(outcome.levels), "The residual against evaluations")
    )


def _is_drawn(key: str, value: Any) -> bool:
    return isinstance(value, list) and key.endswith(("gains", "delays"))


def _inversion(outcome: Outcome, summary: dict[str, Any]) -> list[str]:
    parts = [_levels(outcome, summary)] if outcome.levels else []
    if comparison := outcome.checkpoint.get("comparison"):
        draw = pictures.trace_comparison if "times" in comparison else pictures.spectra_comparison
        traces = draw(comparison, f"Shot {comparison['emitter']}")
        parts += ["<h2>Traces</h2>", embed(traces, "Traces")]
    findings = dict(summary["calibration"])
    findings |= {f"{name} traces": count for name, count in findings.pop("dropped", {}).items()}
    findings |= {f"error of {n}": e for n, e in findings.pop("standard_errors", {}).items()}
    findings |= {f"fit: {key}": value for key, value in summary.get("fit", {}).items()}
    findings |= {f"rays: {key}": value for key, value in summary.get("rays", {}).items()}
    return [
        *parts,
        "<h2>Array and calibration</h2>",
        embed(pictures.array_and_gains(outcome.checkpoint), "The array"),
        table([[k.replace("_", " "), v] for k, v in findings.items() if not _is_drawn(k, v)]),
    ]


def write_report(folder: Path, device: str | None = None) -> dict[str, Any]:
    """Returns the summary. A run that has ended gives its device, and also writes that to disk."""
    config = read_resolved(folder)
    if "photoacoustic" in config:
        return photoacoustic.write_report(folder, config, device)
    outcome = Outcome.read(folder, config)
    summary = outcome.summary()
    scores = [
        f"RMSE of {name.replace('_', ' ')}: {error:.3g} {UNITS[name]}"
        for name, error in summary.get("rmse", {}).items()
    ]
    details = _inversion(outcome, summary) if outcome.checkpoint else []
    write_page(folder, summary, (outcome.image, outcome.truth), scores, details, device)
    return summary
