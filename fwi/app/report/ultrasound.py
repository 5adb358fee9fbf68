"""The summary and the report's sections of an inversion, finished or not."""

from dataclasses import asdict
from typing import Any

import numpy as np

from fwi.app.report import pictures
from fwi.app.report.page import embed, table
from fwi.app.report.scores import compare
from fwi.calibration.refinement import Prediction
from fwi.calibration.verdict import Agreement, of_agreement
from fwi.core.findings import Finding
from fwi.core.grid import TimeAxis
from fwi.core.photoacoustic import Image
from fwi.ultrasound.records import Snapshot, State


def summary(snapshot: Snapshot, seconds: float, truth: Image | None) -> dict[str, Any]:
    """Return the keys that an inversion adds to `summary.json`."""
    state, rays = snapshot.state, snapshot.state.rays
    found: dict[str, Any] = {
        "seconds": {"rays": rays.seconds} if rays else {},
        "calibration": snapshot.calibration.found,
        "levels": [{k: v for k, v in vars(r).items() if k != "image"} for r in state.records],
    }
    if state.records or not rays:
        found["seconds"]["invert"] = seconds - (rays.seconds if rays else 0)
    found |= {key: asdict(part) for key, part in (("rays", rays), ("fit", snapshot.fit)) if part}
    if truth and state.image and truth.grid.ndim == state.image.grid.ndim:
        found["rmse"] = compare(state.image, truth)
        for entry, record in zip(found["levels"], state.records):
            entry["rmse"] = compare(record.image, truth)
    return found


def late_verdict(snapshot: Snapshot) -> list[Finding]:
    """Judge a run that ended without a verdict, by the one shot that its checkpoint holds."""
    shown = snapshot.comparison
    if snapshot.fit or shown is None or shown.times is None:
        return []
    measured, predicted = shown.measured.astype(float), shown.predicted.astype(float)
    none, time = np.zeros(len(measured)), TimeAxis.of(shown.times)
    shot = Prediction(none, none, measured, predicted, 0 * measured, none, time, shown.period)
    return list(of_agreement(Agreement.of(shot)))


def _levels(state: State, summary: dict[str, Any]) -> str:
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
    media = [(f"{1e3 * record.spacing:g} mm", record.image) for record in state.records]
    if state.rays and state.start:
        media.insert(0, ("rays", state.start))
    middle = [(1, float(np.mean(pictures.view_box(media[-1][1]), axis=0)[1]))]
    if "rmse" in summary["levels"][0]:
        header.append("RMSE (m/s)")
    return (
        "<h2>Levels</h2>"
        + table(rows, header)
        + embed(pictures.slices(media, ["sound_speed"], middle), "Each level's image")
        + embed(pictures.misfit_curves(state.records), "The residual against evaluations")
    )


def details(snapshot: Snapshot, summary: dict[str, Any]) -> list[str]:
    """Return the report's sections on the array, the levels, the traces and the rays, in HTML."""
    parts = [_levels(snapshot.state, summary)] if snapshot.state.records else []
    if comparison := snapshot.comparison:
        traces = pictures.compared(comparison, f"Shot {comparison.emitter}")
        parts += ["<h2>Traces</h2>", embed(traces, "Traces")]
    if rays := snapshot.state.rays:
        parts.append(
            f"<h2>Rays</h2><p>{rays.rays} {'bent' if rays.bent else 'straight'} rays made the ray "
            f"image. It leaves their delays {1e9 * rays.mean_residual:.0f} ns off on average.</p>"
        )
    array = pictures.array_and_gains(snapshot.emitters, snapshot.receivers, snapshot.calibration)
    return ["<h2>The array</h2>", embed(array, "The array"), *parts]
