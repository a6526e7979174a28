import functools
import gc
import json
import pkgutil
import sys
import warnings
from typing import NamedTuple

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

# The longest tests go first, so that the two workers end on short ones, and so end together.
FIRST = "test_manual.py", "test_notebooks.py", "test_training.py", "test_weekly_training.py"
FIRST += "test_gradient.py", "test_mean_field.py"
# Coverage slows all Python by about half. These are long, and run only the libraries' own code.
UNTRACED = {
    "numba.core.compiler": ["compile_extra"],
    "pandapower": ["rundcopp", "rundcpp", "runopp", "runpp"],
    "pandapower.networks.power_system_test_cases": ["from_json"],
    "stable_baselines3:PPO": ["train"],
    "stable_baselines3:SAC": ["train"],
}


def untraced(function):
    @functools.wraps(function)
    def call(*arguments, **keywords):
        tracer = sys.gettrace()
        sys.settrace(None)
        try:
            return function(*arguments, **keywords)
        finally:
            sys.settrace(tracer)
            (lambda: None)()  # Coverage takes up its work again at the next call.

    return call


def pytest_collection_modifyitems(config, items):
    for item in items if config.getoption("no_cov", False) else ():
        for node in item.listchain():  # pytest-cov fails on this mark while it is switched off.
            node.own_markers[:] = [mark for mark in node.own_markers if mark.name != "no_cover"]
    items.sort(key=lambda item: item.path.name not in FIRST)


def pytest_collection_finish():
    for place, names in UNTRACED.items():
        if sys.gettrace() and place.partition(":")[0] in sys.modules:
            owner = pkgutil.resolve_name(place)
            for name in names:
                setattr(owner, name, untraced(getattr(owner, name)))
    # Searching all that the libraries hold for cycles takes a third of a second each time.
    gc.freeze()
    gc.set_threshold(50_000)


class Finished(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refused(self, *words):
        """Whether it exited with 2 and one line that holds all these words."""
        assert (self.status, self.out) == (2, ""), self.err
        assert len(self.err.splitlines()) == 1, self.err
        assert all(word in self.err for word in words), self.err
        return True


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in an empty folder."""
    from prosumer_env.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["prosumer-env", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main()
        return Finished(stop.value.code, *capsys.readouterr())

    return run
