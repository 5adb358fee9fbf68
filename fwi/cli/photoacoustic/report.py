"""The summary and the report of a photoacoustic run, finished or not."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import fwi
from fwi.cli import folder as files
from fwi.cli import pictures
from fwi.cli.page import embed, write_page
from fwi.io.checkpoint_file import read_checkpoint
from fwi.io.optical_file import read_optical_image
from fwi.model.interpolation import sampled
from fwi.model.photoacoustic import OpticalImage


def relative_errors(image: OpticalImage, truth: OpticalImage) -> dict[str, float]:
    """In per cent, at the truth's cells (equation 119 of Javaherian and Holman)."""
    ours, everywhere = image.maps, np.ones(truth.grid.shape, bool)
    errors = {}
    for name, wanted in truth.maps.items():
        if name in ours:
            wrong = sampled(ours[name], image.grid, truth.grid, everywhere) - wanted.ravel()
            errors[name.split("_")[-1]] = float(
                100 * np.linalg.norm(wrong) / np.linalg.norm(wanted)
            )
    return errors


def _curves(residuals: dict[str, list[float]]) -> Figure:
    figure = Figure((7, 3.4), layout="constrained")
    axes = figure.subplots()
    for stage, values in residuals.items():
        axes.semilogy(np.arange(len(values)) + 1, values, ".-", label=stage)
    axes.set(xlabel="iteration", ylabel="relative residual")
    axes.legend()
    return figure


def write_report(folder: Path, config: dict[str, Any], device: str | None) -> dict[str, Any]:
    section = config["photoacoustic"]
    saved = {
        stage: read_checkpoint(folder / name)
        for stage, name in (("simulate", files.SIMULATION), ("reconstruct", files.CHECKPOINT))
        if stage in section and (folder / name).exists()
    }
    seconds = {stage: record["seconds"] for stage, record in saved.items()}
    summary: dict[str, Any] = {"version": fwi.__version__, "seconds": seconds}
    path = Path(config.get("truth", folder / files.TRUTH))
    has_truth = path.exists() and ("truth" in config or "simulate" in section)
    image, truth, scores, details = None, read_optical_image(path) if has_truth else None, [], []
    if checkpoint := saved.get("reconstruct"):
        image, residuals = checkpoint["state"]["image"], checkpoint["state"]["residuals"]
        summary |= {"finished": "comparison" in checkpoint, "residuals": residuals}
        if residuals:
            details += ["<h2>Residuals</h2>", embed(_curves(residuals), "Residuals")]
        if comparison := checkpoint.get("comparison"):
            traces = pictures.trace_comparison(comparison, "Flash 0")
            details += ["<h2>Traces</h2>", embed(traces, "Traces")]
    if image and truth:
        summary["relative_error_percent"] = relative_errors(image, truth)
        if image.diffusion is not None:
            guess = (np.full(image.grid.shape, v) for v in section["reconstruct"]["start"].values())
            start = relative_errors(OpticalImage(image.grid, None, *guess), truth)
            summary["start_relative_error_percent"] = start
        for name, error in summary["relative_error_percent"].items():
            first = summary.get("start_relative_error_percent", {}).get(name, 100)
            scores.append(
                f"Relative error of {name}: {error:.2f} %, from {first:.1f} % at the start"
            )
    write_page(folder, summary, (image, truth), scores, details, device)
    return summary
