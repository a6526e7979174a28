"""From the name or the object that a user gives, to the policy that a population runs."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeAlias, cast

import numpy as np

from prosumer_agents.battery.behind_meter import Home
from prosumer_agents.battery.fleets.cycle import CycleResponse
from prosumer_agents.battery.fleets.periodic import PeriodicResponse
from prosumer_agents.battery.planning.table import Plan
from prosumer_agents.battery.policies import charging
from prosumer_agents.battery.policies.ahead import Bidding, DayAhead
from prosumer_agents.battery.policies.beliefs import Beliefs, Learning, no_notice
from prosumer_agents.battery.policies.peaks import Ceilings, Shaving
from prosumer_agents.battery.policies.rules import Agent, Idle, SelfConsumption, UsersAgent
from prosumer_agents.battery.policies.tables import Following, Learned, Tabulated, Yesterday
from prosumer_agents.battery.population import Policy
from prosumer_agents.calendar import DAY_HOURS, WEEK_DAYS, WEEK_HOURS
from prosumer_agents.contracts import Array, Mixture
from prosumer_env.equilibrium import Equilibrium, Player
from prosumer_env.errors import InputError, suggest
from prosumer_env.saved_policies.file import load_policy
from prosumer_env.saved_policies.models import Reactive, Recurrent, agent_of, is_model
from prosumer_env.studies.prosumers.fields import LEARNED, kind_or_path
from prosumer_env.studies.prosumers.game import by_owners, homes_of
from prosumer_env.studies.prosumers.model import Model, Owners
from prosumer_env.studies.study import Agents

OWN_AGENTS = "scenario"

_CAUTION = 0.03
"""The `Learning.caution` of homes whose days differ, for which a mean day is a poor forecast."""

Kind: TypeAlias = str | Agent | type[Agent]
"""A built-in kind's name, or something that can `act`."""
Kinds: TypeAlias = Kind | Mapping[str, Kind | None] | None
"""One kind for all, or one for each population that is named. None keeps a population's own."""


def resolve(agents: Agents, model: Model) -> Kinds:
    """Turn what a user gave into kinds of agent, and check any names of populations in it."""
    if not isinstance(agents, Mapping):
        return _resolve(agents)
    known = [group.name for group in model.scenario.population if group.device]
    for name in agents.keys() - known:
        raise InputError(f"No population with a device is named '{name}'. {suggest(name, known)}")
    return {name: _resolve(each) for name, each in agents.items()}


def chosen_for(owners: Owners, agents: Agents | Kinds) -> Kind:
    """Pick the kind that runs one population's devices, which is its own unless it is replaced."""
    chosen = agents.get(owners.fields.name) if isinstance(agents, Mapping) else agents
    return owners.fields.own_agent if chosen in (None, OWN_AGENTS) else cast(Kind, chosen)


def _resolve(agents: Agents) -> Kind | None:
    if agents is None or agents == OWN_AGENTS:
        return None
    if isinstance(agents, str | os.PathLike):
        kind = kind_or_path(agents if isinstance(agents, str) else Path(agents))
        return load_policy(kind) if isinstance(kind, Path) else kind
    if callable(getattr(agents, "act", None)):
        return cast(Agent | type[Agent], agents)
    if is_model(agents):
        return agent_of(agents)
    if callable(agents) and not isinstance(agents, type):
        return Reactive(agents)
    raise InputError(
        f"{agents!r} is not an agent. Give it a method act(self, view) that returns one action "
        "for each battery, or pass a Stable-Baselines3 model or a function of observations."
    )


def policy_for(
    model: Model,
    owners: Owners,
    agents: Kinds,
    equilibrium: Callable[[], Equilibrium],
    first_day: int = 0,
) -> Policy:
    """Make a new policy of a resolved kind, for a run that begins on the scenario's `first_day`.

    Only `value-iteration` asks for the equilibrium.
    """
    kind = chosen_for(owners, agents)
    if isinstance(kind, Recurrent):
        kind = kind.begun(owners.count)
    if not isinstance(kind, str):
        return UsersAgent(kind() if isinstance(kind, type) else kind)
    if owners.parking:
        return _for_vehicles(model, owners, kind, equilibrium, first_day)
    policy = _built_in(model, owners, kind, equilibrium, first_day)
    monthly = owners.homes.tariff.monthly
    if not (monthly and monthly.has_peaks) or isinstance(
        policy, Following | SelfConsumption | Idle
    ):
        return policy
    before_kw = owners.homes.week_before(first_day).foreseen_kw(np.arange(WEEK_HOURS))
    before = before_kw.reshape(WEEK_HOURS, -1) / owners.battery.capacity_kwh
    ceilings = Ceilings(before, len(monthly.demand.floor_kw))
    if isinstance(policy, Tabulated):
        policy.ceilings = ceilings
    return Shaving(policy, ceilings)


def _built_in(
    model: Model, owners: Owners, kind: str, equilibrium: Callable[[], Equilibrium], first_day: int
) -> Policy:
    homes, scenario = owners.homes, model.scenario
    discount, points = scenario.discount, scenario.solver.charge_points
    match kind:
        case "belief":
            return Beliefs(_learning(model, owners, first_day), owners.count, owners.stream)
        case "value-iteration":
            plans = _plans(model, owners, equilibrium())
            # A plan is for one net load. Where the real one may differ, the meter decides.
            foreseen = model.cycle_steps is not None and not (
                homes.is_noisy or model.scenario.shock
            )
            by_price = homes.feels_own_load and not foreseen
            return Following(plans, points, by_price, model.days_differ)
        case "value-iteration-learned":
            return Learned(len(homes.channels), owners.groups, discount, homes.feels_own_load)
        case "value-iteration-yesterday":
            return Yesterday(partial(_usual_homes, owners, first_day, None), discount, points)
        case "day-ahead" | "bidding":
            homes_on = partial(_usual_homes, owners, first_day, np.arange(DAY_HOURS))
            return (Bidding if kind == "bidding" else DayAhead)(
                homes_on, discount, owners.fields.smoothing
            )
        case "self-consumption":
            return SelfConsumption()
    return Idle()


def _for_vehicles(
    model: Model, owners: Owners, kind: str, equilibrium: Callable[[], Equilibrium], first_day: int
) -> Policy:
    assert owners.parking
    parking = owners.parking.during(range(DAY_HOURS * first_day, owners.parking.edges[-1]))
    known = partial(_usual_homes, owners, first_day, np.arange(DAY_HOURS)), parking
    match kind:
        case "belief":
            learning = _learning(model, owners, first_day)
            learning = replace(learning, regeneration=0.0, usual_net=None)
            return charging.AtBelieved(*known, Beliefs(learning, owners.groups, owners.stream))
        case "value-iteration":
            plans = cast(list[CycleResponse], _plans(model, owners, equilibrium()))
            return charging.Replaying(plans, parking)
        case "value-iteration-learned" | "value-iteration-yesterday":
            return charging.AtRecent(*known, WEEK_DAYS if kind == LEARNED else 1)
        case "day-ahead":
            return charging.AtPublished(*known, owners.fields.smoothing)
        case "bidding":
            return charging.AtBid(*known, max(owners.fields.smoothing, charging.LEAST_SMOOTHING))
        case "self-consumption":
            return charging.OnSurplus()
        case "timer":
            return charging.Timer(parking.timer_hours)
    return charging.OnArrival()


def _plans(model: Model, owners: Owners, found: Equilibrium) -> list[CycleResponse | Plan]:
    place = [each is owners for each in model.owners].index(True)
    return [_plan(*group, found.prices) for group in by_owners(model, found)[place]]


def _usual_homes(owners: Owners, first_day: int, hours: Array | None, day: int) -> list[Home]:
    """Give `homes_of` for the usual day of the week before. With no `hours`, it keeps the noise."""
    today = range(first_day + day, first_day + day + 1)
    return homes_of(replace(owners, homes=owners.homes.usual_on(today)), hours)


def _plan(player: Player, mixture: Mixture, prices: Array) -> CycleResponse | Plan:
    (_, response), *_ = mixture
    if isinstance(response, CycleResponse):
        return response
    best = player.respond(prices)
    assert isinstance(best, PeriodicResponse)
    return best.plan


def _learning(model: Model, owners: Owners, first_day: int) -> Learning:
    belief, homes = owners.fields.belief, owners.homes
    before = model.forecasts.usual_prices(first_day) if first_day else model.first_prices
    prices = before[:, homes.channels]
    low, high = prices - np.abs(prices) / 4, prices + np.abs(prices) / 4
    if belief.initial:
        low, high = (np.full_like(prices, bound) for bound in belief.initial)
    usual_net = None
    if homes.feels_own_load or not homes.tariff.is_wholesale or owners.battery.wear_per_kwh:
        usual = homes.usual_on(range(first_day, first_day + 1))
        usual_kw = usual.foreseen_kw(None).mean(axis=3).reshape(DAY_HOURS, -1)
        usual_net = usual_kw / owners.battery.capacity_kwh
    days_differ = max(len(homes.load.mean_kw), len(homes.solar.mean_kw)) > DAY_HOURS
    return Learning(
        belief.step,
        (low, high),
        belief.regeneration,
        model.scenario.discount,
        tabular=belief.planner == "value-iteration",
        shock_hours=model.shocks.hours if belief.notice else (),
        announced=model.shocks.announced if belief.notice else no_notice,
        usual_net=usual_net,
        caution=_CAUTION if days_differ else 0.0,
    )
