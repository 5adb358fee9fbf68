"""The kernels' sources and parameter lists.

Neither ctypes nor CuPy checks arguments against a kernel, so every launch is checked here.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import fwi_kernels
import numpy as np

KERNEL_FOLDER = Path(fwi_kernels.__file__).parent
_INTEGERS = {"short": np.int16, "int": np.int32, "Index": np.int64}


@dataclass(frozen=True)
class Parameter:
    name: str
    type: str
    is_array: bool

    def dtype(self, real: np.dtype) -> np.dtype:
        return real if self.type == "real" else np.dtype(_INTEGERS[self.type])


@cache
def source() -> str:
    """Every kernel as one text. CuPy's cache would not notice a change in an included file."""
    files = sorted(KERNEL_FOLDER.glob("*.h"), key=lambda path: (path.name != "launch.h", path.name))
    return "\n".join(path.read_text("utf-8") for path in files)


@cache
def signatures() -> dict[str, tuple[Parameter, ...]]:
    return {
        name: tuple(
            Parameter(word, kind, bool(star))
            for kind, star, word in re.findall(r"(real|short|int|Index)(\*?) (\w+)", parameters)
        )
        for name, parameters in re.findall(r"^KERNEL\((\w+),([^)]*)\)", source(), re.MULTILINE)
    }


def takes_step(name: str) -> bool:
    """Whether the kernel's first parameter changes with each launch."""
    return signatures()[name][0].name == "step"


def typed_arguments(name: str, arguments: Sequence[Any], real: np.dtype, array: type) -> list[Any]:
    """Check arrays, and give scalars the exact type of their parameter. None is a null pointer."""
    parameters = signatures()[name][takes_step(name) :]
    if len(arguments) != len(parameters):
        raise TypeError(f"{name} takes {len(parameters)} arguments, not {len(arguments)}")
    typed = []
    for parameter, value in zip(parameters, arguments):
        dtype = parameter.dtype(real)
        if not parameter.is_array:
            value = dtype.type(value if parameter.type == "real" else int(value))
        elif value is not None:
            given: Any = value
            if not (isinstance(value, array) and given.dtype == dtype and given.flags.c_contiguous):
                raise TypeError(f"{name}: {parameter.name} must be a contiguous {dtype} array")
        typed.append(value)
    return typed
