"""Many small batteries trading at nodal prices, scored against the mean-field equilibrium.

Importing this package registers its Gymnasium environments. Everything else loads on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from prosumer_env import registration as _registration
from prosumer_env.version import __version__ as __version__

if TYPE_CHECKING:
    from prosumer_agents.battery.observing.observation import observations
    from prosumer_agents.battery.policies.rules import Agent
    from prosumer_agents.battery.view import View
    from prosumer_env.billing.job import bill
    from prosumer_env.errors import ConvergenceError, InputError
    from prosumer_env.jobs import Result, compare, load_result, load_scenario, simulate, solve
    from prosumer_env.rl.evaluation.job import evaluate
    from prosumer_env.rl.factories import (
        crowd_parallel_env,
        crowd_vec_env,
        home_vec_env,
        mean_field_parallel_env,
        mean_field_vec_env,
        parallel_env,
        shape_reward,
        vec_env,
    )
    from prosumer_env.rl.training.export import export_policy
    from prosumer_env.rl.training.job import train
    from prosumer_env.saved_policies.file import load_policy
    from prosumer_env.scenarios.fields import Scenario
    from prosumer_env.sweeps.job import sweep

__all__ = [
    "Agent",
    "ConvergenceError",
    "InputError",
    "Result",
    "Scenario",
    "View",
    "bill",
    "compare",
    "crowd_parallel_env",
    "crowd_vec_env",
    "evaluate",
    "export_policy",
    "home_vec_env",
    "load_policy",
    "load_result",
    "load_scenario",
    "mean_field_parallel_env",
    "mean_field_vec_env",
    "observations",
    "parallel_env",
    "shape_reward",
    "simulate",
    "solve",
    "sweep",
    "train",
    "vec_env",
]
_HOMES = {
    "prosumer_agents.battery.observing.observation": ["observations"],
    "prosumer_agents.battery.policies.rules": ["Agent"],
    "prosumer_agents.battery.view": ["View"],
    "prosumer_env.billing.job": ["bill"],
    "prosumer_env.errors": ["ConvergenceError", "InputError"],
    "prosumer_env.jobs": ["Result", "compare", "load_result", "load_scenario", "simulate", "solve"],
    "prosumer_env.rl.evaluation.job": ["evaluate"],
    "prosumer_env.rl.training.export": ["export_policy"],
    "prosumer_env.rl.factories": [
        *(name for name in __all__ if name.endswith("_env")),
        "shape_reward",
    ],
    "prosumer_env.rl.training.job": ["train"],
    "prosumer_env.saved_policies.file": ["load_policy"],
    "prosumer_env.scenarios.fields": ["Scenario"],
    "prosumer_env.sweeps.job": ["sweep"],
}

_registration.register_environments()


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
