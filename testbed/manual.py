"""Find and renew what the manual quotes: the examples, their output, and the tutorial's log."""

from dataclasses import dataclass
from pathlib import Path

from testbed import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {path.stem: path for path in sorted((ROOT / "examples").glob("*.py"))}
TUTORIAL = ROOT / "docs/tutorial.md"
LOG_LABEL = "<!-- The log -->"
_FENCE = "```"


@dataclass(frozen=True)
class Block:
    """A fenced block. `label` is the line above it, and `lines` are those between its fences."""

    label: str
    language: str
    lines: slice
    text: str


def fenced_blocks(page: str) -> list[Block]:
    """Return the blocks of a page's text, or raise ValueError if one is not closed."""
    lines, blocks, opened = page.splitlines(keepends=True), [], None
    for index, line in enumerate(lines):
        if not line.lstrip().startswith(_FENCE):
            continue
        if opened is None:
            opened = index
            continue
        if line.strip() != _FENCE:
            break  # Only an opening fence names a language.
        label = lines[opened - 1].strip() if opened else ""
        language, inside = lines[opened].strip().removeprefix(_FENCE), slice(opened + 1, index)
        blocks.append(Block(label, language, inside, "".join(lines[inside])))
        opened = None
    if opened is not None:
        raise ValueError(f"the block that opens on line {opened + 1} is not closed")
    return blocks


def blocks_from(page: str, label: str) -> list[Block]:
    """Return the block under this label and those that follow it, or none."""
    blocks = fenced_blocks(page)
    labels = [block.label for block in blocks]
    return blocks[labels.index(label) :] if label in labels else []


def with_blocks(page: str, label: str, *texts: str) -> str:
    """Return the page with these texts in the block under the label and in those that follow."""
    lines, blocks = page.splitlines(keepends=True), blocks_from(page, label)[: len(texts)]
    for block, text in reversed(list(zip(blocks, texts, strict=True))):
        lines[block.lines] = [f"{line}\n" for line in text.splitlines()]
    return "".join(lines)


def label_of(example: str) -> str:
    """Return the comment under which the manual quotes this example."""
    return f"<!-- examples/{example}.py -->"


def quoted(example: str) -> tuple[Path, str, str]:
    """Return the page with an example, and the code and the output that it shows."""
    for page in PAGES:
        blocks = blocks_from(page.read_text(encoding="utf-8"), label_of(example))[:2]
        if [block.language for block in blocks] == ["python", "text"]:
            return page, blocks[0].text, blocks[1].text
    raise LookupError(f"no page of the manual has examples/{example}.py and its output")


def tutorial_log() -> str:
    """Return the log that the tutorial shows."""
    return blocks_from(TUTORIAL.read_text(encoding="utf-8"), LOG_LABEL)[0].text
