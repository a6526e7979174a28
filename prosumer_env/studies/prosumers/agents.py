"""From the name or the object that a user gives, to the policy that a population runs."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from prosumer_agents.battery.beliefs import Beliefs, Learning
from prosumer_agents.battery.policies import Idle, SelfConsumption, UsersAgent, ValueIteration
from prosumer_agents.battery.population import Policy
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError
from prosumer_env.studies.prosumers.fields import kind_or_path
from prosumer_env.studies.prosumers.model import Model, Owners
from prosumer_env.studies.prosumers.policy_file import load_policy

OWN_AGENTS = "scenario"


def resolve(agents: Any) -> Any:
    """None for the scenario's own agents, a built-in kind's name, or something that can `act`."""
    if agents is None or agents == OWN_AGENTS:
        return None
    if isinstance(agents, str | os.PathLike):
        kind = kind_or_path(agents if isinstance(agents, str) else Path(agents))
        return load_policy(kind) if isinstance(kind, Path) else kind
    if not callable(getattr(agents, "act", None)):
        raise InputError(
            f"{agents!r} is not an agent. Give it a method act(self, view) that returns "
            "one action for each battery."
        )
    return agents


def policy_for(
    model: Model, owners: Owners, agents: Any, equilibrium_prices: Callable[[], Array]
) -> Policy:
    """A new policy of a resolved kind. Only `value-iteration` asks for the equilibrium."""
    kind: Any = owners.fields.own_agent if agents is None else agents
    match kind:
        case "belief":
            return Beliefs(_learning(model, owners), owners.count, owners.stream)
        case "value-iteration" | "value-iteration-yesterday":
            herding = kind == "value-iteration-yesterday"
            prices = model.mean_day.base_prices if herding else equilibrium_prices()
            return ValueIteration(
                owners.battery.physics(),
                prices[:, owners.homes.channels],
                model.scenario.discount,
                model.scenario.solver.charge_points,
                follow_yesterday=herding,
            )
        case "self-consumption":
            return SelfConsumption()
        case "idle":
            return Idle()
    return UsersAgent(kind() if isinstance(kind, type) else kind)


def _learning(model: Model, owners: Owners) -> Learning:
    belief = owners.fields.belief
    prices = model.mean_day.base_prices[:, owners.homes.channels]
    low, high = prices - np.abs(prices) / 4, prices + np.abs(prices) / 4
    if belief.initial:
        low, high = (np.full_like(prices, bound) for bound in belief.initial)
    return Learning(
        belief.step,
        (low, high),
        belief.regeneration,
        model.scenario.discount,
        tabular=belief.planner == "value-iteration",
        shock_hours=model.shocks.hours if belief.notice else (),
        announced=model.shocks.announced if belief.notice else lambda step: {},
    )
