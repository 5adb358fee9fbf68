"""Python functions in the place of those that CuPy's compiled modules call in each other.

Cython exports each as a capsule that is named by its C signature. A ctypes callback would swallow
exceptions, and CuPy's pool needs them, so each goes through a few lines of C.
"""

import ctypes
import hashlib
import os
import subprocess
import tempfile
from importlib import import_module
from pathlib import Path

_PRELUDE = """
#include <cstddef>
#include <cstdint>
struct PyObject;
extern "C" {
PyObject* PyObject_CallFunction(PyObject*, const char*, ...);
long long PyLong_AsLongLong(PyObject*);
void Py_DecRef(PyObject*);
}
static long long number(PyObject* result, long long failure) {
  if (!result) return failure;
  const long long value = PyLong_AsLongLong(result);
  Py_DecRef(result);
  return value;
}
"""
_RETURNS = {"PyObject *": "{}", "int": "number({}, -1)", "intptr_t": "number({}, 0)"}
_name_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(
    ("PyCapsule_New", ctypes.pythonapi)
)
_kept = []


def built(source, mode=ctypes.RTLD_LOCAL):
    """A C++ source as a library, which is compiled once on a machine."""
    digest = hashlib.sha256(source.encode()).hexdigest()[:16]
    library = Path(tempfile.gettempdir()) / f"fwi-mock-{os.getuid()}-{digest}.so"
    if not library.exists():
        draft = library.with_suffix(f".{os.getpid()}")
        command = ["c++", "-O2", "-std=c++17", "-shared", "-fPIC", "-w", "-xc++", "-", "-o", draft]
        subprocess.run(command, input=source.encode(), check=True)
        draft.replace(library)
    return ctypes.CDLL(str(library), mode)


def _passing_on(name, signature):
    """Cython's own parameters, and optional ones, are not passed on."""
    result, _, parameters = signature.rstrip(")").partition("(")
    types = [t for t in parameters.split(", ") if t != "void" and "__pyx_" not in t]
    declared = ", ".join(f"{kind} a{i}" for i, kind in enumerate(types))
    codes = "".join("O" if kind == "PyObject *" else "L" for kind in types)
    values = "".join(f", {'(long long)' * (code == 'L')}a{i}" for i, code in enumerate(codes))
    call = _RETURNS[result.strip()].format(f'PyObject_CallFunction(to_{name}, "({codes})"{values})')
    return f"PyObject* to_{name};\n{result} from_{name}({declared}) {{ return {call}; }}\n"


def replace(module_name, mock):
    """Each function of the module for which `mock` has a method."""
    module = import_module(module_name)
    capsules = {name: c for name, c in sorted(module.__pyx_capi__.items()) if hasattr(mock, name)}
    functions = (
        _passing_on(n, ctypes.string_at(_name_of(c)).decode()) for n, c in capsules.items()
    )
    library = built(_PRELUDE + 'extern "C" {\n' + "".join(functions) + "}")
    for name, capsule in capsules.items():
        method, entry = getattr(mock, name), ctypes.cast(library[f"from_{name}"], ctypes.c_void_p)
        _kept.append((method, capsule))
        ctypes.c_void_p.in_dll(library, f"to_{name}").value = id(method)
        module.__pyx_capi__[name] = _capsule(entry, _name_of(capsule), None)
        setattr(module, name, method)
