"""A config's `scan` names one slice, or the files or frames of a stack."""

from dataclasses import dataclass, replace

import numpy as np

from fwi.core.scan import Scan
from fwi.core.stack import check_heights
from fwi.errors import InputError
from fwi.io.files import reading
from fwi.io.formats.common.variables import Variables
from fwi.io.registry import identify, refuse_foreign_keys
from fwi.io.sources import ScanSource


@dataclass(frozen=True, eq=False)
class Slices:
    """The sources of a scan's slices, each of which names one file and at most one frame."""

    sources: list[ScanSource]
    heights: np.ndarray | None
    """The heights are in m, or None if neither the config nor the file gives them."""

    @classmethod
    def of(cls, source: ScanSource) -> "Slices":
        """List the slices that a source names, with their heights."""
        sources, stated = [], list[float]()
        for path in source.files or (source.file,):
            alone = replace(source, file=path, files=None, heights=None, pitch=None)
            with reading(path):
                found = identify(path, Scan, Variables)
                refuse_foreign_keys(source, ("frames", "track"), found, Scan)
                if not found.count_frames:
                    sources.append(alone)
                    continue
                count, heights = found.count_frames(path, source.track)
                frames = source.frames or range(count)
                if max(frames) >= count:
                    raise InputError(f"scan.frames: it has {count} frame(s), counted from 0")
            sources += [replace(alone, frames=(frame,)) for frame in frames]
            stated += [] if heights is None or count == 1 else heights[[*frames]].tolist()
        if source.pitch is not None:
            counts = source.frames if source.frames and not source.files else range(len(sources))
            stated = [source.pitch * count for count in counts]
        if source.heights is not None and len(stated := [*source.heights]) != len(sources):
            raise InputError(f"scan.heights has {len(stated)} values for {len(sources)} slice(s)")
        if len(stated) != len(sources):
            return cls(sources, None)
        check_heights(np.array(stated))
        if np.ptp(stated) > 1:
            raise InputError(f"the slices span {np.ptp(stated):g} m. A bare number is in metres")
        return cls(sources, np.array(stated))
