"""What an output folder says of its run, finished or not."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import fwi
from fwi.cli import folder as files
from fwi.io.checkpoint_file import read_checkpoint
from fwi.io.foreign_media import load_medium
from fwi.model.grid import TimeAxis
from fwi.model.interpolation import sampled
from fwi.model.medium import Medium, water_value
from fwi.scanner.refinement import Prediction
from fwi.scanner.verdict import Agreement, of_agreement


@dataclass(frozen=True, eq=False)
class Outcome:
    checkpoint: dict[str, Any]
    simulation: dict[str, Any]
    truth: Medium | None

    @classmethod
    def read(cls, folder: Path, config: dict[str, Any]) -> "Outcome":
        checkpoint, simulation = (
            read_checkpoint(folder / name) if key in config and (folder / name).exists() else {}
            for key, name in (("invert", files.CHECKPOINT), ("simulate", files.SIMULATION))
        )
        truth = Path(config.get("truth", folder / files.TRUTH))
        has_truth = truth.exists() and ("truth" in config or "scan" not in config)
        return cls(checkpoint, simulation, load_medium(truth) if has_truth else None)

    @property
    def levels(self) -> list[dict[str, Any]]:
        return self.checkpoint["state"]["records"] if self.checkpoint else []

    @property
    def image(self) -> Medium | None:
        if self.levels:
            return self.levels[-1]["image"]
        return self.checkpoint["state"]["start"] if self.checkpoint else None

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = {"version": fwi.__version__, "seconds": {}}
        if "seconds" in self.simulation:
            summary["seconds"]["simulate"] = self.simulation["seconds"]
        if not self.checkpoint:
            return summary
        rays = self.checkpoint["state"]["rays"]
        if rays:
            summary["seconds"]["rays"], summary["rays"] = rays["seconds"], rays
        if self.levels or not rays:
            summary["seconds"]["invert"] = self.checkpoint["seconds"] - (
                rays["seconds"] if rays else 0
            )
        summary |= {
            "finished": "comparison" in self.checkpoint,
            "calibration": self.checkpoint["findings"],
            "levels": [{k: v for k, v in level.items() if k != "image"} for level in self.levels],
            "warnings": self.warnings(),
        }
        if self.checkpoint.get("fit"):
            summary["fit"] = self.checkpoint["fit"]
        if self.truth and self.image:
            summary["rmse"] = errors(self.image, self.truth)
            for entry, level in zip(summary["levels"], self.levels):
                entry["rmse"] = errors(level["image"], self.truth)
        return summary

    def warnings(self) -> list[str]:
        """A checkpoint that holds no verdict is judged by the one shot that it does hold."""
        comparison = self.checkpoint.get("comparison")
        if "warnings" in self.checkpoint or not comparison:
            return list(self.checkpoint.get("warnings", []))
        measured, predicted = (comparison[key].astype(float) for key in ("measured", "predicted"))
        none, time = np.zeros(len(measured)), TimeAxis.of(comparison["times"])
        shot = Prediction(
            none, none, measured, predicted, 0 * measured, none, time, comparison["period"]
        )
        return list(of_agreement(Agreement.of(shot)))


def errors(image: Medium, truth: Medium) -> dict[str, float]:
    """The root mean square error of each map, at the truth's voxels inside its mask."""
    mask = (
        np.ones(truth.grid.shape, bool)
        if truth.mask is None or not truth.mask.any()
        else truth.mask
    )
    result = {}
    for name, values in image.maps.items():
        wanted = truth.maps[name][mask] if name in truth.maps else water_value(name, 0)
        found = sampled(values, image.grid, truth.grid, mask)
        result[str(name)] = float(np.sqrt(np.mean((found - wanted) ** 2)))
    return result
