"""Build the wheels of every platform, on any one of them. It needs `pip install wheel`.

    python -m tools.wheels [PLATFORM...] [--into dist]

pip fetches Zig, whose C++ compiler builds for them all and links its C++ library statically.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parents[1]
# Zig's name for each, and the wheel's tag.
PLATFORMS = {
    "linux-x86_64": ("x86_64-linux-gnu.2.17", "manylinux_2_17_x86_64"),
    "linux-arm64": ("aarch64-linux-gnu.2.17", "manylinux_2_17_aarch64"),
    "windows-x86_64": ("x86_64-windows-gnu", "win_amd64"),
    "macos-arm64": ("aarch64-macos.13.0", "macosx_13_0_arm64"),
    "macos-x86_64": ("x86_64-macos.13.0", "macosx_13_0_x86_64"),
}


def build(platform: str, into: Path) -> Path:
    target, tag = PLATFORMS[platform]
    with TemporaryDirectory(dir=into) as folder:
        pip = [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", folder, ROOT]
        subprocess.run(pip, env=os.environ | {"FWI_TARGET": target}, check=True)
        (built,) = Path(folder).glob("*.whl")
        retag = [sys.executable, "-m", "wheel", "tags", "--platform-tag", tag, built]
        name = subprocess.check_output(retag, text=True).strip()
        return Path(folder, name).replace(into / name)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("platforms", nargs="*", help=", ".join(PLATFORMS))
    parser.add_argument("--into", type=Path, default=Path("dist"))
    arguments = parser.parse_args()
    if unknown := set(arguments.platforms) - set(PLATFORMS):
        parser.error(f"unknown platform: {', '.join(unknown)}")
    arguments.into.mkdir(parents=True, exist_ok=True)
    for name in arguments.platforms or PLATFORMS:
        print(build(name, arguments.into), flush=True)
