"""Many small batteries trading at nodal prices, scored against the mean-field equilibrium.

Importing this package registers its Gymnasium environments. Everything else loads on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from prosumer_env import registration as _registration

if TYPE_CHECKING:
    from prosumer_agents.battery.policies import Agent
    from prosumer_agents.battery.population import View
    from prosumer_env.errors import ConvergenceError, InputError
    from prosumer_env.jobs import compare, simulate, solve
    from prosumer_env.results.netcdf import load_result
    from prosumer_env.results.result import Result
    from prosumer_env.rl.export import export_policy
    from prosumer_env.rl.factories import shape_reward, vec_env
    from prosumer_env.rl.parallel import parallel_env
    from prosumer_env.rl.training import train
    from prosumer_env.scenarios.fields import Scenario
    from prosumer_env.scenarios.loading import load_scenario
    from prosumer_env.sweeps.job import sweep

__version__ = "1.0.0"
__all__ = [
    "Agent",
    "ConvergenceError",
    "InputError",
    "Result",
    "Scenario",
    "View",
    "compare",
    "export_policy",
    "load_result",
    "load_scenario",
    "parallel_env",
    "shape_reward",
    "simulate",
    "solve",
    "sweep",
    "train",
    "vec_env",
]
_HOMES = {
    "prosumer_agents.battery.policies": ["Agent"],
    "prosumer_agents.battery.population": ["View"],
    "prosumer_env.errors": ["ConvergenceError", "InputError"],
    "prosumer_env.jobs": ["compare", "simulate", "solve"],
    "prosumer_env.results.netcdf": ["load_result"],
    "prosumer_env.results.result": ["Result"],
    "prosumer_env.rl.export": ["export_policy"],
    "prosumer_env.rl.factories": ["shape_reward", "vec_env"],
    "prosumer_env.rl.parallel": ["parallel_env"],
    "prosumer_env.rl.training": ["train"],
    "prosumer_env.scenarios.fields": ["Scenario"],
    "prosumer_env.scenarios.loading": ["load_scenario"],
    "prosumer_env.sweeps.job": ["sweep"],
}

_registration.register_environments()


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
