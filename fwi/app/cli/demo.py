"""`fwi demo`: the example configs, which are installed with the package."""

import os
import re
from importlib.resources import files
from pathlib import Path

from fwi.errors import InputError
from fwi.io.files import write_text


def examples() -> dict[str, str]:
    found = (file for file in files("fwi_configs").iterdir() if file.name.endswith(".yaml"))
    return dict(sorted((f.name.removesuffix(".yaml"), f.read_text("utf-8")) for f in found))


def listing() -> list[list[str]]:
    """Return a table of the examples, each with the first sentence of its opening comment."""
    firsts = {n: re.split(r"\.\s", text.replace("\n# ", " "))[0] for n, text in examples().items()}
    return [["example", "what it does"], *([name, text[2:]] for name, text in firsts.items())]


def write_example(name: str, folder: Path) -> Path:
    """Write an example's config. One that is there already keeps whatever changes it has had."""
    if name not in (known := examples()):
        raise InputError(f"there is no example {name}. Choose from: {', '.join(known)}")
    config = folder / f"{name}.yaml"
    if not os.path.lexists(config):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            write_text(config, known[name].replace("../runs/", "runs/"))
        except OSError as error:
            raise InputError(f"cannot write to {folder} ({error.strerror})") from None
    return config
