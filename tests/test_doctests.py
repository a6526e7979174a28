"""Every example in a docstring runs, and every public name has one."""

import doctest
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

from prosumer_env import InputError

PACKAGES = "prosumer_env", "prosumer_grids", "prosumer_agents"
OPTIONAL = "dask", "distributed", "stable_baselines3", "tensorboard", "torch"
CLASSES_WITH_PUBLIC_METHODS = (
    "prosumer_env:Result",
    "prosumer_env:Scenario",
    "prosumer_grids:Grid",
    "prosumer_grids:NodalMarket",
)
ENVIRONMENTS = (
    "prosumer_env.rl.envs:AggregatorEnv",
    "prosumer_env.rl.envs:CrowdEnv",
    "prosumer_env.rl.envs:CrowdVectorEnv",
    "prosumer_env.rl.envs:MarketEnv",
    "prosumer_env.rl.envs:ProsumerEnv",
    "prosumer_env.rl.envs:HomeEnv",
    "prosumer_env.rl.envs:HomeVectorEnv",
    "prosumer_env.rl.adapters.petting_zoo:BatchParallelEnv",
    "prosumer_env.rl.envs:ProsumerVectorEnv",
    "prosumer_env.rl.adapters.stable_baselines:BatchVecEnv",
)


def modules_with_examples():
    """Found in the source, so that collecting them imports nothing heavy."""
    for package in PACKAGES:
        folder = Path(import_module(package).__file__).parent
        for path in sorted(folder.rglob("*.py")):
            if re.search(r"^\s*>>> ", path.read_text("utf-8"), re.MULTILINE):
                parts = path.relative_to(folder.parent).with_suffix("").parts
                yield ".".join(parts).removesuffix(".__init__")


def skip_if_an_extra_is_missing(error):
    if isinstance(error, ModuleNotFoundError) and str(error.name).split(".")[0] in OPTIONAL:
        pytest.skip(f"{error.name} is not installed")
    if isinstance(error, InputError) and re.search(r"needs the '\w+' extra", str(error)):
        pytest.skip(str(error))


def load(name):
    """The module, or the object, that a name such as `module:object` stands for."""
    module, _, attribute = name.partition(":")
    try:
        return getattr(import_module(module), attribute) if attribute else import_module(module)
    except (ModuleNotFoundError, InputError) as error:
        skip_if_an_extra_is_missing(error)
        raise


def has_example(thing):
    return bool(doctest.DocTestParser().get_examples(thing.__doc__ or ""))


class Runner(doctest.DocTestRunner):
    """Passes over a docstring that needs a missing extra, and still runs its neighbours."""

    def report_unexpected_exception(self, out, test, example, exc_info):
        skip_if_an_extra_is_missing(exc_info[1])
        super().report_unexpected_exception(out, test, example, exc_info)


@pytest.mark.parametrize("name", list(modules_with_examples()))
@pytest.mark.no_cover
def test_the_examples_run(name, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    module, failures, skips = load(name), [], []
    docstrings = [test for test in doctest.DocTestFinder().find(module) if test.examples]
    written = re.findall(r"^\s*>>> ", inspect.getsource(module), re.MULTILINE)
    assert sum(len(test.examples) for test in docstrings) == len(written), "doctest missed some"
    for test in docstrings:
        try:
            Runner(verbose=False).run(test, out=failures.append)
        except pytest.skip.Exception as skip:
            skips.append(skip)
    assert not failures, "".join(failures)
    assert not list(tmp_path.iterdir()), "an example wrote into the working folder"
    if skips:
        raise skips[0]


@pytest.mark.parametrize("package", [*PACKAGES, "prosumer_grids.crosscheck"])
def test_every_exported_name_has_an_example(package):
    names = load(package).__all__
    assert [name for name in names if not has_example(load(f"{package}:{name}"))] == []


@pytest.mark.parametrize("name", CLASSES_WITH_PUBLIC_METHODS)
def test_every_public_method_has_an_example(name):
    methods = {
        key: member
        for base in reversed(load(name).__mro__)
        if base.__module__.startswith(PACKAGES)
        for key, member in vars(base).items()
        if not key.startswith(("_", "model_"))  # Pydantic keeps the second prefix for itself.
        and (inspect.isfunction(member) or isinstance(member, property | classmethod))
    }
    assert methods
    assert [key for key, member in methods.items() if not has_example(member)] == []


@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_every_environment_has_an_example(name):
    assert has_example(load(name))
