"""`scripts/paper_experiment.py` reads a run's folder through this name."""

from pathlib import Path

from fwi.app.runs.kind import read_outcome
from fwi.app.runs.kinds import KINDS
from fwi.app.runs.result import Result


class Outcome:
    @staticmethod
    def read(folder: Path) -> Result:
        return read_outcome(KINDS, folder).result
