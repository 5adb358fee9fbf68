"""The strategies for bone, or anything as fast: where the run finds it, and where it is given."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter, maximum_filter

from fwi.acoustics.gradient.settings import Parameter
from fwi.calibration.refinement import OPEN_SPEED
from fwi.core.findings import Finding, FindingKind
from fwi.core.medium import Medium
from fwi.ultrasound.history import History
from fwi.ultrasound.intake import free_properties
from fwi.ultrasound.plan import Plan
from fwi.ultrasound.settings import Level
from fwi.ultrasound.span import Span
from fwi.ultrasound.steps import Steps
from fwi.ultrasound.strategies.bone_edges import bone_share, sharpen_bone, shows_bone
from fwi.ultrasound.strategies.ladder import EFFORTS, Effort, Ladder
from fwi.ultrasound.strategies.soft_tissue import SoftTissue

THIN_BONE = FindingKind(
    "thin_bone",
    "The bone, or what is as fast, is about {thickness:.1f} mm thick, and it takes {least:.1f} mm "
    "to be resolved. Its speed may be hundreds of m/s too low, and what it encloses tens of m/s "
    "off.",
    "Use a higher invert.quality, or a higher frequency.",
    "The bone is [too thin to be resolved](hard.md#bone), so it comes out too slow.",
)


@dataclass(frozen=True)
class Bone(SoftTissue):
    """The levels start lower and climb more slowly, and the last ones redraw the bone's edges."""

    usual: Ladder = Ladder(1.35, start=1 / 3)
    """Bone delays a wave three times as much as soft tissue does."""
    standard_effort: str = "edges"
    edge_shares: tuple[float, ...] = (0.44, 0.45, 0.47)
    """For each of the last levels, how far up the ramp of slowness an edge lies. Compressibilities
    add, so a wide cell that is half bone is slower than halfway."""
    absorption_step: float = 2.5
    """Absorption's steps in bone are this many times those in soft tissue."""
    highest_absorption: float = 10.0
    """In one level, bone's absorption may grow to this many dB/(MHz^y cm)."""
    thinnest: float = 1.4
    """The speed of bone is found if it is this many of the shortest wavelengths thick."""
    restart_before: float = 0.5
    """A run that finds bone before this share of its work starts again, with these levels."""

    def parameters(self, history: History) -> tuple[Parameter, ...]:
        return free_properties(history.settings)

    def effort(self, history: History, parameters: tuple[Parameter, ...]) -> Effort:
        quality, ndim = history.settings.quality, history.scan.ndim
        return EFFORTS[self.standard_effort if quality == "standard" else quality][ndim]

    def ladder(self, span: Span) -> Ladder:
        return self.usual

    def parameters_by_level(
        self, levels: list[Level], parameters: tuple[Parameter, ...]
    ) -> list[tuple[Parameter, ...]]:
        """Until bone's edges are resolved, absorption would stand in for what they scatter."""
        early = max(len(levels) // 3, len(levels) - len(self.edge_shares))
        lossless = tuple(name for name in parameters if name != "absorption") or parameters
        return [
            lossless if index < early and not level.guarded else parameters
            for index, level in enumerate(levels)
        ]

    def may_guard(self, history: History) -> bool:
        return False

    def level_start(self, history: History, image: Medium) -> Medium:
        image, levels, index = super().level_start(history, image), history.levels, history.index
        level, from_end = levels[index], len(levels) - index
        is_finer = index > 0 and level.spacing < levels[index - 1].spacing
        if is_finer and from_end <= len(self.edge_shares) and "sound_speed" in level.parameters:
            return sharpen_bone(
                image, level.spacing, history.scan.water, self.edge_shares[-from_end]
            )
        return image

    def most_absorption(self, start: Medium, water_speed: float) -> np.ndarray:
        return self.highest_absorption * bone_share(start, water_speed)

    def steps(self, history: History, plan: Plan, is_last: bool) -> Steps:
        """Absorption is smoothed within the bone, apart from the soft tissue."""
        steps, unknowns = super().steps(history, plan, is_last), plan.unknowns
        bone = bone_share(unknowns.background, unknowns.water_speed)[unknowns.region]
        if len(steps.tissues) < 2 or not bone.any():
            return steps
        anywhere, body = steps.tissues
        return replace(steps, tissues=[anywhere, body * (1 - bone), self.absorption_step * bone])

    def may_refit(self, history: History) -> bool:
        """Elements would move and lag to make up for bone that is not yet resolved."""
        assert history.calibrated is not None
        is_late = len(history.records) >= len(history.levels) - 1
        return is_late or history.calibrated.instrument.speed_error > OPEN_SPEED

    def warnings(self, history: History) -> list[Finding]:
        last = history.records[-1]
        if "sound_speed" not in last.parameters:
            return []
        return self.thin_bone(last.image, history.scan.water, last.frequency)

    def thin_bone(self, image: Medium, water: float, frequency: float) -> list[Finding]:
        """Warn of thin bone, since the data fit a thick, slow wall as well as a thin, fast one.

        `frequency` is where the last level's band ends.
        """
        if not shows_bone(image, water):
            return []
        depths = distance_transform_edt(bone_share(image, water) > 0, image.grid.spacing)
        middles = depths[(depths > 0) & (depths == maximum_filter(depths, 3))]
        thickness = 2 * np.median(middles) - image.grid.spacing[0]
        least = self.thinnest * water / frequency
        if thickness >= least:
            return []
        return [THIN_BONE(thickness=1e3 * thickness, least=1e3 * least)]


@dataclass(frozen=True)
class GivenBone(Bone):
    """Bone in the start, as from CT, is trusted more than a coarse level is."""

    usual: Ladder = Ladder(1.35, fineness=0.5)
    """A grid as coarse as its band allows would wipe out the bone."""
    standard_effort: str = "given edges"
    edge_shares: tuple[float, ...] = ()
    ramp_exponent: float = 1.0
    """Bone turns back all oblique waves, so what lies behind it needs long steps of its mean."""
    freedom: float = 0.4
    """The steps in bone are this much shorter, or it would take up the delays of what is within."""

    def parameters_by_level(
        self, levels: list[Level], parameters: tuple[Parameter, ...]
    ) -> list[tuple[Parameter, ...]]:
        return [parameters] * len(levels)

    def steps(self, history: History, plan: Plan, is_last: bool) -> Steps:
        unknowns = plan.unknowns
        bone = gaussian_filter(bone_share(unknowns.background, unknowns.water_speed), 1.0)
        freedom = 1 - (1 - self.freedom) * np.minimum(3 * bone[unknowns.region], 1)
        return replace(super().steps(history, plan, is_last), freedom=freedom)
