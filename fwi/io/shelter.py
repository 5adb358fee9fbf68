"""A helper process meets each file before we do.

A corrupt file can hang the HDF5 library, or crash it or SciPy's MAT reader. Python can catch
neither. Here such a fault ends only the helper, and becomes a message.
"""

import atexit
import faulthandler
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from fwi.errors import InputError

PATIENCE = 15.0
"""One step of reading may take so many seconds."""
_GREETING = b"fwi's helper\n"
_LOCK = threading.Lock()
_helpers: dict[int, subprocess.Popen[bytes] | None] = {}  # by owner, since a fork needs its own
_patience: float | None = None  # in the helper alone
T = TypeVar("T")


def read_in_helper(read: Callable[[Path], T], path: Path) -> T:
    """Return `read(path)` as the helper computes it.

    `read` must be a function of a module, and call `renew_deadline` before each part of its work.
    """
    with _LOCK:
        helper = _helper()
        if helper is None:
            return read(path)
        assert helper.stdin and helper.stdout
        try:
            pickle.dump((read, path.absolute(), PATIENCE), helper.stdin)
            helper.stdin.flush()
            value, error = pickle.load(helper.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            _dismiss()
            raise InputError(
                "the file is damaged: the library that reads it crashed, or gave no answer for "
                f"{PATIENCE:g} s. Copy or save it again"
            ) from None
        except BaseException:
            _dismiss()
            raise
    if error:
        raise error
    return value


def renew_deadline(seconds: float = 0.0) -> None:
    """End the helper unless the next call comes in time. Long work asks for more `seconds`."""
    if _patience is not None:
        # On Windows the libraries would hang again on the way out, so there its owner ends it.
        faulthandler.dump_traceback_later(_patience + seconds, exit=os.name != "nt")


def _helper() -> subprocess.Popen[bytes] | None:
    """Return this process's helper, and start one if there is none alive."""
    owner = os.getpid()
    if (known := _helpers.get(owner)) and known.poll() is not None:
        _dismiss()
    if owner not in _helpers:
        _helpers[owner] = _start_helper()
    return _helpers[owner]


def _start_helper() -> subprocess.Popen[bytes] | None:
    """Start a helper, or return None where Python is embedded in another program."""
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return None
    code = (
        f"import sys; sys.path[:] = {list(map(str, sys.path))!a}; import {__name__} as s; s.serve()"
    )
    with suppress(OSError):
        helper = subprocess.Popen(
            [sys.executable, "-P", "-c", code],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
        assert helper.stdout
        threading.Thread(target=_watch, args=[helper], daemon=True).start()
        if any(line.endswith(_GREETING) for line in helper.stdout):
            return helper
    return None


def _watch(helper: subprocess.Popen[bytes]) -> None:
    """Kill the helper as soon as it reports that it has missed its deadline."""
    assert helper.stderr
    descriptor = os.dup(helper.stderr.fileno())
    helper.stderr.close()
    while said := os.read(descriptor, 2**16):
        if b"Timeout (" in said:
            helper.kill()
    os.close(descriptor)


@atexit.register
def _dismiss() -> None:
    if helper := _helpers.pop(os.getpid(), None):
        with suppress(OSError), helper:
            helper.kill()


def serve() -> None:
    """Answer requests, as the helper, until its owner ends."""
    global _patience
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints is no answer
    answers.write(_GREETING)
    while True:
        answers.flush()
        read, path, _patience = pickle.load(sys.stdin.buffer)
        renew_deadline()
        answer: tuple[Any, Exception | None]
        try:
            answer = read(path), None
        except InputError as error:
            answer = None, error
        except Exception as error:  # a parser that is fed noise fails in every way
            answer = None, InputError(f"the file is damaged ({error or type(error).__name__})")
        faulthandler.cancel_dump_traceback_later()
        pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
        del answer
