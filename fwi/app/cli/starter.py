"""`fwi init`: a commented config for one scan, with the defaults that its data give."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from fwi.app.cli.assignments import apply_settings
from fwi.core.arrays import front_of
from fwi.core.optical import OpticalScan
from fwi.core.scan import Scan
from fwi.core.settings.compute import Compute
from fwi.errors import InputError
from fwi.io.any_file import read_scan, scan_kind
from fwi.io.files import write_text
from fwi.io.scans import load_scan
from fwi.io.slices import Slices
from fwi.io.sources import OpticalSource, ScanSource, Sinogram
from fwi.parallel.workers import local_workers
from fwi.ultrasound.contrast import Contrast
from fwi.ultrasound.history import History
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.settings import Settings
from fwi.ultrasound.strategies.choice import strategy_for

_TEMPLATE = """\
# {facts}
# Paths are relative to this file. A key that is commented out shows its default, or an example.
# `fwi plan` tells what the run needs, and `fwi schema` lists every key.
scan:
{scan}
output: {output}
# truth: truth.h5  # an image to compare the result with
# compute: {{device: auto, workers: 1, memory: 8 GB}}
{stages}"""
_INVERT = """\
# reflection: {{}}  # also make an image of the echoes
invert:
  quality: standard  # draft, standard or best
  # start: auto  # water, rays or an image file
  # region: {{radius: {radius:.0f} mm}}  # by default it is found from the data
  # parameters: [sound_speed, absorption, density]  # by default all three only if it absorbs
{levels}"""
_REFLECT = """\
# This array surrounds nothing, so it gives an image of echoes, and none of the sound speed.
reflection: {}
"""
_PHOTOACOUSTIC = """\
# {facts}. Paths are relative to this file.
output: {output}
photoacoustic:
  scan:
{scan}
  # box: {{size: [25 mm, 25 mm], centre: [0 mm, 0 mm]}}  # by default the file's or the array's
  reconstruct: {{method: iterative}}  # time_reversal is faster, and has more streaks
"""
_OPTICAL = """\
# {facts}. Paths are relative to this file.
output: {output}
optical:
  scan:
{scan}
  # Give the body, on whose surface the sources and the detectors lie:
  # shape: {{radius: 10 mm}}  # with a `height`, a cylinder; or `size`, or `mesh`
  start: {{absorption: 0.01 /mm, scattering: 1 /mm}}  # set these to your tissue's
  parameters: [absorption]  # and perhaps scattering
"""


def _text(value: Any, folder: Path) -> str:
    """Write a value as JSON, which is YAML too and needs no rules about quoting."""
    if isinstance(value, Path):
        with suppress(ValueError):  # on Windows, no way leads to another drive
            value = Path(os.path.relpath(value, folder))
        value = value.as_posix()
    return json.dumps(value, ensure_ascii=False)


def _levels(scan: Scan) -> str:
    if not scan.has_waves:
        return ""
    intake = Intake.of(scan, Settings(parameters=("sound_speed",)), local_workers(Compute("cpu")))
    history = History(intake, intake.calibrated, Contrast())
    levels = strategy_for(history).levels(history)
    return "  # levels:  # coarse to fine; these are for sound speed alone\n" + "".join(
        f"  #   - {{spacing: {1e3 * level.spacing:g} mm, evaluations: {level.evaluations}}}\n"
        for level in levels
    )


def write_starter(source: Path, target: Path | None, assignments: Sequence[str]) -> Path:
    """Write a config for a scan. The assignments are keys of `scan`, with or without that name."""
    target = target or Path(f"{source.stem}.yaml")
    if os.path.lexists(target) or not target.parent.is_dir():
        raise InputError(f"{target}: this must be a new file in a folder that exists")
    tree: dict[str, Any] = {}
    apply_settings(tree, [text.removeprefix("scan.") for text in assignments])
    tree = {"file": str(source), **tree}
    folder = target.parent.resolve()
    if (kind := scan_kind(source)) is not Scan:
        is_light = kind is OpticalScan
        keys = (OpticalSource if is_light else Sinogram).of(tree)
        paths = {key: path for key, path in vars(keys).items() if isinstance(path, Path)}
        lines = "\n".join(f"    {k}: {_text(v, folder)}" for k, v in (tree | paths).items())
        facts, output = repr(read_scan(source, **tree))[1:-1], _text(f"runs/{target.stem}", folder)
        template = _OPTICAL if is_light else _PHOTOACOUSTIC
        write_text(target, template.format(facts=facts, scan=lines, output=output))
        return target
    section = ScanSource.of(tree)
    slices = Slices.of(section).sources
    scan = load_scan(slices[len(slices) // 2])
    given = tree | {key: path for key, path in vars(section).items() if isinstance(path, Path)}
    is_probe = scan.traces is not None and front_of(scan.elements) is not None
    facts = f"{repr(scan)[1:-1]}."
    if len(slices) > 1:
        facts += f" There are {len(slices)} slices."
    text = _TEMPLATE.format(
        facts=facts,
        scan="\n".join(f"  {key}: {_text(value, folder)}" for key, value in given.items()),
        output=_text(f"runs/{target.stem}", folder),
        stages=_REFLECT
        if is_probe
        else _INVERT.format(radius=400 * scan.size, levels=_levels(scan)),
    )
    write_text(target, text)
    return target
