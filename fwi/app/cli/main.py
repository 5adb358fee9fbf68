"""The command line. Each command imports its own code, so that `--help` answers at once."""

import argparse
import io
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import fwi
from fwi.app.cli.table import format_table
from fwi.errors import InputError, RunError

DONE, FAILED, BAD_INPUT = 0, 1, 2


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fwi", description="Full-waveform inversion for ultrasound tomography."
    )
    parser.add_argument("--version", action="version", version=f"fwi {fwi.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(action: Callable[..., int], help: str, settable: str = "", **paths: Any) -> Any:
        sub = commands.add_parser(action.__name__.lstrip("_"), help=help, description=help)
        sub.set_defaults(action=action)
        for name, count in paths.items():
            sub.add_argument(name, type=Path, nargs=count, metavar=name.upper())
        if settable:
            sub.add_argument(
                "--set", action="append", default=[], metavar="KEY=VALUE", help=settable
            )
        return sub

    override = "override a key of the config, such as compute.threads=2"
    supply = "supply what the file lacks, such as scan.sampling_rate=10MHz"
    demo = command(_demo, "write an example's config and run it; it needs no scan", override)
    demo.add_argument("name", nargs="?", default="demo", metavar="NAME", help="see --list")
    demo.add_argument("--folder", type=Path, default=Path(), help="for the config and runs/")
    demo.add_argument("--list", action="store_true", help="name the examples")
    demo.add_argument("--write", action="store_true", help="write the config, and do not run it")
    demo.add_argument("--restart", action="store_true", help="discard the saved run first")
    command(_init, "write a commented config for a scan", supply, scan=None, config="?")
    run = command(
        _run, "simulate and make images as each config says, or resume", override, config="+"
    )
    run.add_argument("--restart", action="store_true", help="discard the saved run first")
    command(
        _plan, "show each level's grid, memory and time, without solving", override, config=None
    )
    convert = command(
        _convert,
        "turn another tool's file into a scan or an image, or an image into NIfTI or MAT",
        supply,
        source=None,
        target=None,
    )
    convert.add_argument("--force", action="store_true", help="overwrite TARGET, whoever wrote it")
    convert.add_argument(
        "--format",
        type=str.lower,
        metavar="NAME",
        default="fwi",
        help="the format to write, such as ipasc",
    )
    command(_report, "rebuild the report of a run, finished or not", folder=None)
    doctor = command(_doctor, "list devices and libraries, and compare each GPU with the CPU")
    doctor.add_argument("--benchmark", action="store_true", help="also time each device")
    command(_schema, "print the config's JSON schema, for editors")
    return parser


def _attempt(action: Callable[[], Any], source: Path | None = None) -> tuple[int, Any]:
    """Return an action's exit status and its result. Only a fault of our own shows a traceback."""
    try:
        return DONE, action()
    except (InputError, RunError, OSError, MemoryError) as error:
        message = str(error) or "out of memory"
        named = source is None or message.startswith(f"{source}:")
        print(f"error: {'' if named else f'{source}: '}{message}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED, None
    except Exception:
        traceback.print_exc()
        return FAILED, None


def _score(summary: dict[str, Any]) -> str:
    if "rmse" in summary:
        return f"{summary['rmse']['sound_speed']:.2f} m/s"
    relative = summary.get("relative_error_percent", {})
    return ", ".join(f"{name} {error:.1f} %" for name, error in relative.items())


def _run(arguments: argparse.Namespace) -> int:
    from fwi.app.cli.assignments import load_config
    from fwi.app.runs.driver import run_config

    def summary_of(path: Path) -> dict[str, Any]:
        return run_config(load_config(path, arguments.set), path, arguments.restart).summary

    rows, statuses = [["config", "result", "seconds", "error"]], []
    for path in arguments.config:
        status, summary = _attempt(partial(summary_of, path), path)
        for warning in (summary or {}).get("warnings", []):
            print(f"warning: {warning}", file=sys.stderr)
        seconds = f"{sum(summary['seconds'].values()):.0f}" if summary else ""
        rows.append(
            [str(path), ("done", "failed", "bad input")[status], seconds, _score(summary or {})]
        )
        statuses.append(status)
    print(format_table(rows))
    return FAILED if FAILED in statuses else max(statuses)


def _demo(arguments: argparse.Namespace) -> int:
    from fwi.app.cli.demo import listing, write_example

    if arguments.list:
        print(format_table(listing()))
        return DONE
    config = write_example(arguments.name, arguments.folder)
    print(f"The config is {config}.", flush=True)
    return DONE if arguments.write else _run(argparse.Namespace(**vars(arguments), config=[config]))


def _plan(arguments: argparse.Namespace) -> int:
    from fwi.app.cli.assignments import load_config
    from fwi.app.runs.plan import plan

    def show() -> None:
        rows, remarks = plan(load_config(arguments.config, arguments.set))
        print(format_table(rows), *remarks, sep="\n")

    return _attempt(show, arguments.config)[0]


def _init(arguments: argparse.Namespace) -> int:
    from fwi.app.cli.starter import write_starter

    print(write_starter(arguments.scan, arguments.config, arguments.set))
    return DONE


def _convert(arguments: argparse.Namespace) -> int:
    from fwi.app.cli.convert import convert

    print(
        *convert(
            arguments.source, arguments.target, arguments.set, arguments.force, arguments.format
        ),
        sep="\n",
    )
    return DONE


def _report(arguments: argparse.Namespace) -> int:
    from fwi.app.runs.folder import REPORT, check_report_is_ours
    from fwi.app.runs.kind import read_outcome
    from fwi.app.runs.kinds import KINDS
    from fwi.app.runs.outcomes import write_report

    outcome = read_outcome(KINDS, arguments.folder)
    check_report_is_ours(arguments.folder)
    write_report(outcome)
    print(arguments.folder / REPORT)
    return DONE


def _doctor(arguments: argparse.Namespace) -> int:
    from fwi.app.cli.doctor import doctor

    return doctor(arguments.benchmark)


def _schema(arguments: argparse.Namespace) -> int:
    import json

    from fwi.app.runs.config import Config

    print(json.dumps(Config.schema(), indent=2))
    return DONE


@contextmanager
def _termination_interrupts() -> Iterator[None]:
    """SIGTERM, which a batch system sends first, acts like Ctrl-C, even in the background."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    signals = signal.SIGINT, signal.SIGTERM
    previous = [signal.signal(number, signal.default_int_handler) for number in signals]
    try:
        yield
    finally:
        for number, handler in zip(signals, previous):
            signal.signal(number, handler)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or with the program's, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        # Redirected on Windows, they have an encoding that lacks most letters.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = _parser().parse_args(argv)
    try:
        from fwi.app.runs.progress import logging_to

        with _termination_interrupts(), logging_to(None):
            status, result = _attempt(lambda: arguments.action(arguments))
            return status or result
    except KeyboardInterrupt:
        print("Stopped. Run the same command again to resume.", file=sys.stderr)
        return FAILED
