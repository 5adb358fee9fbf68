"""The slices that a config's `scan` names: one, or a stack's files or frames."""

from dataclasses import dataclass, replace

import numpy as np

from fwi.core.stack import check_heights
from fwi.errors import InputError
from fwi.io import zea
from fwi.io.files import reading
from fwi.io.sources import ScanSource


@dataclass(frozen=True, eq=False)
class Slices:
    sources: list[ScanSource]
    heights: np.ndarray | None
    """None if neither the config nor the file gives them."""

    @classmethod
    def of(cls, source: ScanSource) -> "Slices":
        sources, stated = [], list[float]()
        for path in source.files or (source.file,):
            alone = replace(source, file=path, files=None, heights=None, pitch=None)
            if not zea.is_zea(path):
                for key in (key for key in ("frames", "track") if getattr(source, key) is not None):
                    raise InputError(f"{path}: scan.{key} applies to zea files alone")
                sources.append(alone)
                continue
            with reading(path):
                count, heights = zea.frames_of(path, source.track)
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
