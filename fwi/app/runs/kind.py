"""The record that says how one kind of task differs from the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from fwi.app.runs import folder as files
from fwi.app.runs.checkpoint import Checkpoint
from fwi.app.runs.config import Config
from fwi.app.runs.fingerprint import Fingerprint
from fwi.app.runs.outcomes import Outcome, Run, joined
from fwi.app.runs.result import Result
from fwi.core.computation import Computation
from fwi.core.photoacoustic import Image, OpticalImage
from fwi.io.formats.fwi_image import write_image
from fwi.io.formats.fwi_optical_image import write_optical_image
from fwi.parallel.workers import Workers
from fwi.ultrasound.inversion import Guide

Keys = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Inputs:
    """All from which a task builds its computation."""

    config: Config
    workers: Workers
    earlier: Computation | None = None
    """The computation before, if this one goes on from what that makes."""
    guide: Guide = field(default_factory=Guide)
    is_kept: bool = True
    """Whether the output folder outlives the run."""


def write_images(result: Result, folder: Path) -> None:
    """Write those of a result's images that it has."""
    if isinstance(result.image, OpticalImage):
        write_optical_image(folder / files.IMAGE, result.image)
    elif result.image:
        write_image(folder / files.IMAGE, result.image, result.spread)
    if result.reflection:
        write_image(folder / files.REFLECTION, result.reflection)


@dataclass(frozen=True, eq=False, kw_only=True)
class Kind:
    """One kind of task. To add one, write a `Computation` and list its `Kind` in `kinds.KINDS`.

    Attributes:
        name: What the log calls the task.
        activity: The title of its progress bar.
        is_asked: Says whether a config, given as its keys, asks for the task.
        build: Reads and checks the input, and returns the computation.
        check: If there is one, it takes the place of `build` while the scan is yet to be simulated.
            It gets the config and the stand-in scan, and refuses what is already seen to be wrong.
        fingerprint: Returns all of a config on which the saved work depends.
        may_change: Says whether saved work stays valid when this key of the fingerprint changes.
            It also gets the stored checkpoint's tree, and the computation.
        on_change: What such a change does to a finished task.
        resolve: Returns the config with the choices that the computation has made.
        snapshot: The type of the computation's snapshot.
        describe: Makes the outcome from a checkpoint, which need not be a finished one.
        save: Writes the finished result into the folder.
        checkpoint: The name of its checkpoint's file.
        outputs: The names of all files that it writes.
    """

    name: str
    activity: str
    is_asked: Callable[[Keys], bool]
    build: Callable[[Inputs], Computation]
    check: Callable[[Config, Any], object] | None = None
    fingerprint: Callable[[Config, Any], Fingerprint]
    may_change: Callable[[str, Keys, Any], bool] = lambda key, stored, computation: False
    on_change: Literal["keep", "conclude", "restart"] = "keep"
    resolve: Callable[[Config, Any], Config] = lambda config, computation: config
    snapshot: type | None = None
    describe: Callable[[Checkpoint, Run], Outcome]
    save: Callable[[Result, Path], None] = write_images
    checkpoint: str = files.CHECKPOINT
    outputs: tuple[str, ...] = files.OF_INVERSION

    @property
    def is_simulation(self) -> bool:
        return self.checkpoint == files.SIMULATION


def read_outcome(kinds: Sequence[Kind], folder: Path, truth: Image | None = None) -> Outcome:
    """Make the outcome of a run, finished or not, from the checkpoints in its folder."""
    run, outcomes = Run.read(folder, truth), []
    for kind in (kind for kind in kinds if kind.is_asked(run.keys)):
        saved = Checkpoint.read(folder / kind.checkpoint, kind.snapshot)
        if saved is None:
            outcomes.append(Outcome(Result(finished=False), run))
            continue
        outcomes.append(kind.describe(saved, run))
        if not saved.finished:
            break  # any later checkpoint is left from an earlier run
    return joined(outcomes or [Outcome(Result(finished=False), run)])
