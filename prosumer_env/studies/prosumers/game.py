"""The prosumers' game: a fleet for each group of like batteries, in a cycle's market."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from prosumer_agents.battery.behind_meter import Home
from prosumer_agents.battery.fleets.base import BatteryFleet
from prosumer_agents.battery.fleets.cycle import CycleFleet, CycleResponse
from prosumer_agents.battery.fleets.periodic import PeriodicFleet
from prosumer_agents.battery.fleets.sessions import SessionFleet
from prosumer_agents.battery.planning.cycle import REPEATS
from prosumer_agents.battery.planning.sessions import Stays
from prosumer_agents.contracts import Array, Mixture
from prosumer_agents.homes.meter import NO_TOP, floor_of, top_of
from prosumer_env.equilibrium import Elastic, Equilibrium, Game, Player
from prosumer_env.errors import InputError
from prosumer_env.scenarios.fields import Solver
from prosumer_env.studies.network.market import CycleMarket
from prosumer_env.studies.prosumers.fields import CHARGE_POINTS
from prosumer_env.studies.prosumers.model import Model, Owners

_SOFTNESS_AT_CEILINGS = 0.02


def homes_of(owners: Owners, steps: Array | None, net_kw: Array | None = None) -> list[Home]:
    """Describe each group's home to the planners, over these steps or, for None, the mean day.

    The net load is the one that is foreseen, unless `net_kw` gives another as [hour, group].
    """
    homes, capacity_kwh = owners.homes, owners.battery.capacity_kwh
    tariff = homes.tariff.on_mean_day() if steps is None else homes.tariff
    if not homes.feels_own_load:
        return [Home(tariff)] * owners.groups
    groups = owners.groups if net_kw is None else net_kw.shape[1]
    net = (homes.foreseen_kw(steps) if net_kw is None else net_kw) / capacity_kwh
    by_group = np.ascontiguousarray(net.reshape(len(net), groups, -1).swapaxes(0, 1))
    floor = floor_of(homes.export_limit_kw, capacity_kwh)
    return [
        Home(tariff, own, floor, top_of(homes.import_limit_kw, capacity_kwh)) for own in by_group
    ]


def billed_by_month(homes: Sequence[Home]) -> Sequence[Home]:
    """Have the planners heed these homes' monthly tariff, which must span the hours planned.

    Homes with the same load become one object, and so share the search for their months.
    """
    if not (tariff := homes[0].tariff).feels_month:
        return homes
    alike: dict[bytes, Home] = {}
    return [
        alike.setdefault(np.asarray(home.net).tobytes(), replace(home, terms=tariff.terms))
        for home in homes
    ]


def players_of(
    owners: Owners,
    homes: Sequence[Home],
    discount: float,
    points: int | None = None,
    first_charge: float = REPEATS,
    hours: range = range(0),
    before: Sequence[tuple[Player, Mixture]] = (),
) -> list[Player]:
    """Make a fleet of each group. With `points`, its density spreads over that many charges.

    Vehicles have the sessions of these `hours` of the run, and no discount. They have charged
    on arrival until then, unless `before` gives each group's plan for the whole run.
    """
    count = owners.weight * owners.count / len(homes)
    if owners.parking:
        plans = [cast(Stays, cast(CycleResponse, plan).stays) for _, ((_, plan),) in before]
        left = [plan.left_at(hours.start, owners.battery.efficiency) for plan in plans]
        left = left or owners.sessions_from(hours.start)
        sessions = [own[own["arrival"] < len(hours)] for own in left]
        parked = [
            SessionFleet(owners.battery, count, 1.0, home, sessions=own, hours=len(hours))
            for home, own in zip(homes, sessions, strict=True)
        ]
        return spread_over(parked, owners.homes.channels)
    fleets: dict[int, BatteryFleet] = {  # Groups that share a `Home` share any plan that it keeps.
        id(home): CycleFleet(owners.battery, count, discount, home, first_charge)
        if points is None
        else PeriodicFleet(owners.battery, count, discount, home, points=points)
        for home in homes
    }
    return spread_over([fleets[id(home)] for home in homes], owners.homes.channels)


def spread_over(fleets: Sequence[BatteryFleet], buses: Array) -> list[Player]:
    """Place fleets at these buses in order, equally many at each."""
    places = buses.repeat(len(fleets) // len(buses)).tolist()
    return [Player(fleet, [bus]) for fleet, bus in zip(fleets, places, strict=True)]


def game_of(market: CycleMarket, players: Sequence[Player], solver: Solver) -> Game:
    """Set up the game of these players in a market. Every prosumers' game is made here."""
    settings = solver.tolerance, solver.max_iterations
    game = Game(market.prices, players, market.base_prices, 1.0, *settings)
    homes = [each.fleet.home for each in players if isinstance(each.fleet, BatteryFleet)]
    # Where every meter is at its ceiling and the price is on a jump, a stiffer bid overshoots.
    has_ceilings = any(home.terms or home.top < NO_TOP for home in homes)
    return replace(game, least_softness=_SOFTNESS_AT_CEILINGS) if has_ceilings else game


def day_methods(model: Model) -> list[int | None]:
    """List the ways to solve the mean day, best first: None for one path, or points of charge.

    Noise that the meters feel spreads a fleet, so no path will do. Points below the default ask for
    that grid, unless its plans would tie, as they do without fade or under a tariff.
    """
    points = model.scenario.solver.charge_points
    ties = model.has_retail or not all(each.battery.physics().fades for each in model.owners)
    return (
        [points]
        if model.meters_feel_noise or (points < CHARGE_POINTS and not ties)
        else [None, points]
    )


def scenario_game(model: Model, points: int | None) -> Game:
    """Set up the game whose equilibrium is the scenario's. For `points`, see `players_of`."""
    scenario, steps = model.scenario, model.cycle_steps
    for group, homes in zip(scenario.residents, model.households, strict=True):
        if steps is None and group.vehicle:
            raise InputError(
                f"population.{group.name} has vehicles, whose sessions no mean day can hold. Set "
                'solver.horizon = "run".'
            )
        if steps is None and homes.tariff.feels_month:
            raise InputError(
                f"tariffs.{group.tariff} is billed by the month, and the equilibrium of "
                'solver.horizon = "day" holds only a mean day. Set solver.horizon = "run".'
            )
    players, hours = list[Player](), range(model.calendar.steps)
    for owners in model.owners:
        planned = billed_by_month(homes_of(owners, steps))
        players += players_of(owners, planned, scenario.discount, points, hours=hours)
    return game_of(model.cycle, players, scenario.solver)


def by_owners(model: Model, equilibrium: Equilibrium) -> list[list[tuple[Player, Mixture]]]:
    """List each population's groups, with the plans that they follow."""
    pairs = iter(zip(equilibrium.game.players, equilibrium.mixtures, strict=True))
    return [[next(pairs) for _ in range(owners.groups)] for owners in model.owners]


def wasted_mw(market: CycleMarket, equilibrium: Equilibrium) -> tuple[Array, Array]:
    """Find what fleets draw beyond their steps' needs, as [hour, bus]: in all, and where it pays.

    At a price of zero a fleet may waste what would be curtailed anyway. That changes nothing.
    """
    waste_mw, paid = np.zeros_like(equilibrium.prices), np.zeros(len(equilibrium.prices), bool)
    for player, ((_, response), *_) in zip(
        equilibrium.game.players, equilibrium.mixtures, strict=True
    ):
        if isinstance(response, CycleResponse):
            own_mw = response.wasted()
            waste_mw[:, player.channels[0]] += own_mw
            paid |= (own_mw > 1e-6 * player.fleet.power_mw) & (response.outlook.sell < -1e-3)
    if waste_mw.any():
        with_it, without = (
            market.system_cost(market.clearings(equilibrium.demand_mw - mw)) for mw in (0, waste_mw)
        )
        paid |= without > with_it + 1e-3 * waste_mw.sum(axis=1) + 1e-9 * np.abs(with_it)
    return waste_mw, waste_mw * paid[:, None]


def waste_matters(market: CycleMarket, equilibrium: Equilibrium) -> bool:
    """Whether fleets waste enough, for pay, to move prices by a hundredth of storage's effect."""
    paid_mw = wasted_mw(market, equilibrium)[1]
    if not paid_mw.any():
        return False
    if not equilibrium.elastic.slope_mw.any():  # Fixed prices pay for it, whatever the market does.
        return True
    slope_mw = np.tile(
        equilibrium.game.power_mw / equilibrium.game.typical_price, (len(paid_mw), 1)
    )
    thrifty = market.prices(equilibrium.demand_mw - paid_mw, Elastic(slope_mw, equilibrium.prices))
    effect = np.linalg.norm(equilibrium.prices - market.base_prices)
    return bool(np.linalg.norm(thrifty - equilibrium.prices) > 0.01 * effect)
