"""Ctrl-C during any kernel ends in a `KeyboardInterrupt`, and never in a crash.

Numba calls Python to build each array or named tuple that a kernel returns, and a pending interrupt
makes that call fail. It notices the failure only if the array is the whole result.
"""

import ast
import re
import subprocess
import sys

import pytest

from support import ROOT

SAFE = re.compile(r"None|Array|Floats|Ints|Bools|(tuple\[)?((bool|int|float)(, )?)+\]?")
INTERRUPTED = """
import ctypes, signal
import numpy as np
from numba import njit

signal.signal(signal.SIGINT, signal.default_int_handler)
interrupt = getattr(ctypes.CDLL(None), "raise")
interrupt.argtypes, interrupt.restype = [ctypes.c_int], ctypes.c_int

for result in "None", "1.0", "(1, 2.0)", "np.zeros(3)":
    kernel = njit(nogil=True)(eval(f"lambda number: (interrupt(number), {result})[1]"))
    kernel(0)
    try:
        kernel(int(signal.SIGINT))
        (lambda: None)()
    except KeyboardInterrupt:
        print("stopped")
"""


def is_marked(function, pattern):
    return any(re.search(pattern, ast.unparse(each)) for each in function.decorator_list)


def unsafe_kernels(sources):
    """Name the kernels whose results an interrupt can spoil, and that plain Python refers to."""
    nodes = [node for source in sources for node in ast.walk(ast.parse(source))]
    functions = [node for node in nodes if isinstance(node, ast.FunctionDef)]
    risky = {
        function.name
        for function in functions
        if is_marked(function, "kernel|jit")
        and not (function.returns and SAFE.fullmatch(ast.unparse(function.returns)))
    }
    compiled = (f for f in functions if is_marked(f, "kernel|jit|inner|allocating|reduction"))
    in_kernels = {node for function in compiled for node in ast.walk(function)}
    plain = (node for node in nodes if node not in in_kernels)
    return risky & {getattr(node, "id", getattr(node, "attr", None)) for node in plain}


def test_no_kernel_that_python_calls_returns_more_than_one_array_or_plain_numbers():
    folders = "agents", "grids", "prosumer_env"
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    assert unsafe_kernels(path.read_text("utf-8") for path in paths) == set()


@pytest.mark.parametrize("result", [" -> tuple[Array, float]", " -> Plan", " -> list[Array]", ""])
def test_the_search_finds_such_a_kernel_unless_only_kernels_call_it(result):
    kernel, caller = f"@lean_kernel\ndef plan(){result}: ...", "def use() -> None: plan()"
    assert unsafe_kernels([kernel, caller]) == {"plan"}
    assert unsafe_kernels([kernel, f"@kernel\n{caller}"]) == set()


@pytest.mark.skipif(sys.platform == "win32", reason="it raises the signal through the C library")
def test_the_results_that_are_allowed_survive_an_interrupt():
    printed = subprocess.check_output([sys.executable, "-c", INTERRUPTED], text=True)
    assert printed.split() == ["stopped"] * 4
