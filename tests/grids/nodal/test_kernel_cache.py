"""A kernel's cache follows every file that the kernel inlines."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import prosumer_grids
from prosumer_grids.nodal.numerics import compiling

PROBE = """
import numpy as np
from prosumer_grids.nodal.numerics.compiling import kernel
from prosumer_grids.nodal.numerics.dense import dot

@kernel
def square(vector):
    return dot(vector, vector, len(vector))

print(square(np.array([3.0, 4.0])), sum(square.stats.cache_hits.values()))
"""


def test_an_edit_to_an_inlined_function_is_noticed(tmp_path):
    package = tmp_path / "prosumer_grids"
    shutil.copytree(
        Path(prosumer_grids.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "nodal" / "probe.py").write_text(PROBE)
    environment = os.environ | {
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
        "NUMBA_DISABLE_JIT": "0",
    }

    def result_and_hits():
        command = [sys.executable, "-B", "-m", "prosumer_grids.nodal.probe"]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert result_and_hits() == ["25.0", "0"]
    assert result_and_hits() == ["25.0", "1"]
    dense = package / "nodal" / "numerics" / "dense.py"
    dense.write_text(dense.read_text().replace("left[i] * right[i]", "left[i] + right[i]"))
    assert result_and_hits() == ["14.0", "0"]
    assert len(list(tmp_path.glob("cache/*/*.nbi"))) == 1


def test_a_kernel_works_where_no_folder_is_writable(monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    doubled = compiling.kernel(lambda number: 2 * number)
    assert (doubled(4), doubled.stats.cache_path) == (8, None)
