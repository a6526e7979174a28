"""Work goes on at once on disks where `flock` fails."""

import errno
import os
import shutil
import warnings

import filelock
import h5py
import numba
import pytest

from prosumer_agents import kernels
from prosumer_env import InputError, load_result
from prosumer_env.results.folder import OutputFolder
from prosumer_env.results.netcdf import study_of
from prosumer_grids.nodal.numerics import compiling
from support import ROOT

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(params=["ENOSYS", "ENOLCK", "EOPNOTSUPP", "EINVAL"])
def no_flock(request, monkeypatch):
    """Makes `flock` fail. Versions of `filelock` answer that differently, so none may be asked."""
    number = getattr(errno, request.param)

    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(filelock.FileLock, "acquire", lambda *_, **__: pytest.fail("It may wait."))
    with warnings.catch_warnings(action="error"):
        yield


@pytest.mark.parametrize("module", [kernels, compiling], ids=["agents", "grids"])
def test_a_kernel_compiles_and_loads_without_its_lock(module, no_flock, monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    for hits in 0, 1:
        triple = module.kernel(lambda number: 3 * number)
        assert (triple(4), sum(triple.stats.cache_hits.values())) == (12, hits)


def test_a_folder_is_used_despite_a_leftover_lock_and_still_guards_its_result(no_flock, tmp_path):
    (tmp_path / ".lock").touch()
    with OutputFolder(tmp_path):
        (tmp_path / "report.html").touch()
    assert {path.name for path in tmp_path.iterdir()} == {".lock", "report.html"}
    with pytest.raises(InputError, match=r"already holds report\.html"), OutputFolder(tmp_path):
        pass


def test_where_flock_works_a_folder_serves_one_job_at_a_time(tmp_path):
    with OutputFolder(tmp_path), pytest.raises(InputError, match="Another run"):
        OutputFolder(tmp_path).__enter__()
    with OutputFolder(tmp_path) as folder:
        assert folder.path == tmp_path


def test_a_result_is_read_without_the_lock_that_hdf5_would_take(tmp_path):
    path = shutil.copy(ROOT / "tests" / "stored" / "1" / "results.nc", tmp_path)
    with open(path, "rb") as held:  # noqa: PTH123
        fcntl.flock(held, fcntl.LOCK_EX)  # HDF5 calls `flock` from C, where no mock reaches.
        with pytest.raises(OSError, match="lock"):
            h5py.File(path, locking=True)
        assert load_result(tmp_path).command == "compare"
        assert study_of(tmp_path / "results.nc") == "prosumers"
