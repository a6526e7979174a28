"""Reinforcement learning on the prosumer study.

`tasks/` lays a scenario out for learners, and `batches/` steps its episodes side by side, knowing
no library. `adapters/` gives any batch to Gymnasium, Stable-Baselines3 or PettingZoo. Users come in
by `envs.py`, `factories.py`, `evaluation/` and `training/`.
"""

import sys
from importlib import import_module
from types import ModuleType

_RELEASED_PATHS = {
    "home_batch": ("Departures", "spaces"),
    "home": ("HomeEnv", "envs"),
    "home_vector": ("HomeVectorEnv", "envs"),
    "takers_vector": ("ProsumerVectorEnv", "envs"),
}
"""Modules that users' saved models and specs name, each with its class and where that lives."""


class _ReleasedModule(ModuleType):
    def __getattr__(self, name: str) -> object:
        known, module = _RELEASED_PATHS[self.__name__.rpartition(".")[2]]
        if name != known:
            raise AttributeError(f"module '{self.__name__}' has no attribute '{name}'")
        return getattr(import_module(f"{__name__}.{module}"), name)


sys.modules.update({f"{__name__}.{m}": _ReleasedModule(f"{__name__}.{m}") for m in _RELEASED_PATHS})
