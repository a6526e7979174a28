"""`--force` leaves no file of an earlier job in the folder, and none of the user's is touched."""

import os
import shutil

import pytest

from prosumer_env import solve
from prosumer_env.jobs.result import exports_of
from prosumer_env.results.folder import OutputFolder
from support import ROOT

STORED = ROOT / "tests" / "stored"
METERS = ROOT / "tests" / "env" / "series" / "samples" / "meters"
SPARED = "mine.csv", "runs/mine.nc", "policy.npz"
BILL = "bill", METERS / "two_way_meter.xml", "--tariff", METERS / "flat.toml", "--out", "o"
pytestmark = pytest.mark.filterwarnings("ignore:.*as the header says")


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("[!.]*.*")}


@pytest.fixture
def used(tmp_path):
    """A folder with the files of a sweep, a training and an unfinished run, and the user's own."""
    folder = shutil.copytree(STORED / "1.1.0" / "sweep", tmp_path / "o")
    (folder / "runs" / "0123456789abcdef-seed1.nc").touch()
    for name in "results.nc", "policy.npz", "checkpoint.npz":
        shutil.copy(STORED / "1" / name, folder)
    for name in "report.html", "prices.csv", "monthly_bills.csv", "mine.csv", "runs/mine.nc":
        (folder / name).touch()
    return folder


def test_a_bill_replaces_all_of_a_run(cli, used):
    assert cli(*BILL, "--force").status == 0
    assert files_in(used) == {"bills.csv", "report.html", *SPARED}


def test_a_run_replaces_all_of_another(used):
    solve("ev-wardrop", out=used, force=True)
    assert files_in(used) == {"results.nc", "report.html", "prices.csv", *SPARED}


def test_a_run_replaces_a_bill_and_a_bill_spares_the_users_prices(cli, tmp_path):
    assert cli(*BILL).status == 0
    (tmp_path / "o" / "prices.csv").touch()
    assert cli(*BILL, "--force").status == 0
    assert files_in(tmp_path / "o") == {"bills.csv", "report.html", "prices.csv"}
    solve("ev-wardrop", out=tmp_path / "o", force=True)
    assert files_in(tmp_path / "o") == {"results.nc", "report.html", "prices.csv"}


@pytest.mark.parametrize("force", [True, False])
def test_a_forced_sweep_keeps_only_the_runs_that_it_saved_anew(used, force):
    earlier = sorted(used.glob("runs/*-seed*.nc"))
    os.utime(earlier[0], (0, 0))
    with OutputFolder(used, force=force, resume=True) as folder:
        earlier[0].write_bytes(b"anew")
        folder.save({"results.nc": b""}, exports_of)
    assert len(earlier) > 1
    assert sorted(used.glob("runs/*-seed*.nc")) == (earlier[:1] if force else earlier)
