"""What every task's checkpoint holds, and the keys under which its file has that."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fwi.app.runs.fingerprint import Fingerprint
from fwi.core.findings import Finding
from fwi.errors import under
from fwi.io.checkpoint_file import parts_of, read_checkpoint, typed


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """Where a task stands.

    In the file, the snapshot's fields lie beside the other keys. The findings are there twice: as
    sentences under `warnings`, which is all that release 0.1.0 reads and writes, and as records
    under `verdict`. So each release can go on from the other's checkpoints.
    """

    fingerprint: Fingerprint
    seconds: float
    finished: bool
    findings: list[Finding]
    snapshot: Any

    def tree(self) -> dict[str, Any]:
        """Return it as `write_checkpoint` takes it."""
        stored = parts_of(self.snapshot) if self.snapshot else {}
        return stored | {
            "fingerprint": self.fingerprint,
            "seconds": self.seconds,
            "finished": self.finished,
            "warnings": [str(finding) for finding in self.findings],
            "verdict": [*self.findings],
        }

    @classmethod
    def of(cls, tree: dict[str, Any], snapshot_type: type | None) -> "Checkpoint":
        """Take it from a tree that any release has written."""
        if "verdict" in tree:
            findings = [typed(Finding, record) for record in tree["verdict"]]
        else:
            findings = [Finding.of(sentence) for sentence in tree.get("warnings") or ()]
        # A checkpoint that does not say so has finished if it holds what is written last.
        finished = tree.get("finished", ("comparison" if "state" in tree else "seconds") in tree)
        snapshot = typed(snapshot_type, tree) if snapshot_type else None
        return cls(tree["fingerprint"], tree.get("seconds", 0.0), finished, findings, snapshot)

    @classmethod
    def read(cls, path: Path, snapshot_type: type | None) -> "Checkpoint | None":
        """Read a checkpoint, or return None if there is none."""
        if not path.exists():
            return None
        tree = read_checkpoint(path)
        with under(str(path)):
            return cls.of(tree, snapshot_type)
