"""A warning as a record, and the declaration of each kind of warning."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

log = logging.getLogger(__name__)

UNCLASSIFIED = "unclassified"
"""The code of a warning of which only the sentence is known, as in a checkpoint of fwi 0.1.0."""


@dataclass(frozen=True)
class Finding:
    """Something that speaks against a scan or its image.

    The manual's page of warnings lists every code. A code stays the same between releases, so a
    script should test that and not the words.

    Attributes:
        code: The name of this kind of warning, such as `"cycle_skipping"`.
        message: What was seen, with its figures, and the likely cause.
        remedy: What to do about it. It is empty if the code is `"unclassified"`.
        sentence: The warning as the log and `Result.warnings` word it, which `str` returns. By
            default it is the message followed by the remedy.

    Example:
        >>> finding = fwi.Finding("poor_fit", "The fit is poor.", "Raise invert.quality.")
        >>> str(finding)
        'The fit is poor. Raise invert.quality.'
    """

    code: str
    message: str
    remedy: str = ""
    sentence: str = field(default="", repr=False)

    def __post_init__(self) -> None:
        if not self.sentence:
            object.__setattr__(self, "sentence", _joined(self.message, self.remedy))

    def __str__(self) -> str:
        return self.sentence

    @classmethod
    def of(cls, warning: "Finding | str") -> "Finding":
        """Return a finding as it is, and a bare sentence as an unclassified finding."""
        return cls(UNCLASSIFIED, warning) if isinstance(warning, str) else warning

    def at(self, place: str) -> "Finding":
        """Return the same finding with its place, such as "Slice 3", in front."""
        return replace(self, message=f"{place}: {self.message}", sentence=f"{place}: {self}")


@dataclass(frozen=True)
class FindingKind:
    """The declaration of one kind of warning. Calling it with the figures gives a `Finding`.

    Declare each kind once, as a constant beside the check that raises it.
    `python -m tools.warnings_page` writes the manual's page of warnings from those constants.

    Attributes:
        code: A name in snake case, which never changes once it is released.
        message: What was seen, with `str.format` fields for the figures. It ends with a colon if
            the remedy goes on in the same sentence.
        remedy: What to do about it. It may have fields too.
        meaning: For the manual, in Markdown: when the warning is given, and any further advice.
        says_remedy: Whether the warning's sentence ends with the remedy.
    """

    code: str
    message: str
    remedy: str
    meaning: str
    says_remedy: bool = True

    def __call__(self, also: str = "", **figures: Any) -> Finding:
        """Fill in the fields. `also` is further advice, which applies only to the case at hand."""
        message, remedy = self.message.format(**figures), self.remedy.format(**figures)
        sentence = _joined(message, remedy if self.says_remedy else "", also)
        if message.endswith(":"):
            message, remedy = message[:-1] + ".", remedy[0].upper() + remedy[1:]
        return Finding(self.code, message, _joined(remedy, also), sentence)


def _joined(*parts: str) -> str:
    return " ".join(part.strip() for part in parts if part)


def log_findings(findings: Iterable[Finding]) -> None:
    """Log each finding as a warning."""
    for finding in findings:
        log.warning("%s", finding)
