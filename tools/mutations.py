"""Check that the tests notice faults: `python -m tools.mutations [WORDS...] [--sample N]`.

Each fault of mutations.toml whose name has the words is made in memory, and its tests are run.
No file changes. The exit status is 1 if any fault goes unnoticed. With --sample, the commit's hash
draws N of the faults that name single tests, so each commit tries a few in little time.
"""

import argparse
import random
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType

import pytest

ROOT = Path(__file__).resolve().parents[1]
MUTATIONS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text())


def mutated(name: str) -> str:
    fault = MUTATIONS[name]
    source = (ROOT / fault["file"]).read_text()
    if source.count(fault["old"]) != 1:
        raise LookupError(f"{fault['file']} must have `{fault['old']}` once")
    return source.replace(fault["old"], fault["new"])


def run_tests(name: str) -> int:
    """Run a fault's tests in this process, which must not have imported fwi yet."""
    path, source, usual = ROOT / MUTATIONS[name]["file"], mutated(name), SourceFileLoader.get_code

    def get_code(loader: SourceFileLoader, module: str) -> CodeType | None:
        is_ours = Path(loader.path).resolve() == path
        return compile(source, path, "exec") if is_ours else usual(loader, module)

    SourceFileLoader.get_code = get_code
    # Other processes lack the fault, and other machines the reference data, so neither may count.
    options = ["-q", "-x", "--tb=no", "-p", "no:cacheprovider", "-k", "not workers and not kwave"]
    return pytest.main([*options, *MUTATIONS[name]["tests"]])


def is_noticed(name: str) -> bool:
    command = [sys.executable, "-m", "tools.mutations", "--inside", name]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    failed = [line.split()[1] for line in done.stdout.splitlines() if line.startswith("FAILED")]
    if done.returncode and not failed:
        sys.exit(f"{name}: the tests did not run.\n{done.stdout}{done.stderr}")
    print(f"{name}: {failed[0].split('::')[1] if failed else 'UNNOTICED'}", flush=True)
    return bool(failed)


def sampled(names: list[str], count: int) -> list[str]:
    """Draw faults whose tests are quick. The same commit always gets the same ones."""
    narrow = [name for name in names if all("::" in test for test in MUTATIONS[name]["tests"])]
    command = ["git", "rev-parse", "HEAD"]
    commit = subprocess.run(command, cwd=ROOT, capture_output=True, check=False).stdout
    return random.Random(commit).sample(narrow, min(count, len(narrow)))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--sample", type=int, metavar="N")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--inside", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.inside:
        return run_tests(arguments.inside)
    names = [name for name in MUTATIONS if any(w in name for w in arguments.words or [""])]
    if arguments.sample:
        names = sampled(names, arguments.sample)
    if not names:
        parser.error("no fault has such a name")
    with ThreadPoolExecutor(arguments.jobs) as pool:
        noticed = sum(pool.map(is_noticed, names))
    print(f"The tests noticed {noticed} of {len(names)} faults.")
    return int(noticed < len(names))


if __name__ == "__main__":
    sys.exit(main())
