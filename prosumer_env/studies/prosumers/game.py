"""The prosumers' game: a fleet for each group of like batteries, in a cycle's market."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from prosumer_agents.battery.behind_meter import Home
from prosumer_agents.battery.fleets.base import BatteryFleet
from prosumer_agents.battery.fleets.cycle import CycleFleet, CycleResponse
from prosumer_agents.battery.fleets.periodic import PeriodicFleet
from prosumer_agents.contracts import Array, Mixture
from prosumer_agents.homes.meter import NO_TOP, floor_of, top_of
from prosumer_env.equilibrium import Elastic, Equilibrium, Game, Player
from prosumer_env.errors import InputError
from prosumer_env.scenarios.fields import Solver
from prosumer_env.studies.network.market import CycleMarket
from prosumer_env.studies.prosumers.fields import CHARGE_POINTS
from prosumer_env.studies.prosumers.model import Model, Owners

_SOFTNESS_AT_CEILINGS = 0.02


def homes_of(owners: Owners, steps: Array | None, load_factor: Array | float = 1.0) -> list[Home]:
    """Each group's `Home`, with its net load over `steps` or, for None, over the mean day."""
    homes, capacity_kwh = owners.homes, owners.battery.capacity_kwh
    tariff = homes.tariff.on_mean_day() if steps is None else homes.tariff
    if not homes.feels_own_load:
        return [Home(tariff)] * owners.groups
    net = homes.foreseen_kw(steps, load_factor) / capacity_kwh
    by_group = np.ascontiguousarray(net.reshape(len(net), owners.groups, -1).swapaxes(0, 1))
    floor = floor_of(homes.export_limit_kw, capacity_kwh)
    return [
        Home(tariff, own, floor, top_of(homes.import_limit_kw, capacity_kwh)) for own in by_group
    ]


def players_of(
    owners: Owners, homes: Sequence[Home], discount: float, points: int | None = None
) -> list[Player]:
    """A fleet for each group. With `points`, its density may spread over that many charges."""
    count, buses = owners.count / len(homes), owners.homes.channels
    fleets: dict[int, BatteryFleet] = {  # Groups that share a `Home` share any plan that it keeps.
        id(home): CycleFleet(owners.battery, count, discount, home)
        if points is None
        else PeriodicFleet(owners.battery, count, discount, home, points=points)
        for home in homes
    }
    places = buses[np.arange(len(homes)) * len(buses) // len(homes)].tolist()
    return [Player(fleets[id(home)], [bus]) for home, bus in zip(homes, places, strict=True)]


def game_of(market: CycleMarket, players: Sequence[Player], solver: Solver) -> Game:
    settings = solver.tolerance, solver.max_iterations
    game = Game(market.prices, players, market.base_prices, 1.0, *settings)
    homes = [each.fleet.home for each in players if isinstance(each.fleet, BatteryFleet)]
    # Where every meter is at its ceiling and the price is on a jump, a stiffer bid overshoots.
    has_ceilings = any(home.terms or home.top < NO_TOP for home in homes)
    return replace(game, least_softness=_SOFTNESS_AT_CEILINGS) if has_ceilings else game


def day_methods(model: Model) -> list[int | None]:
    """The ways to solve the mean day, best first: along one path, or on so many points of charge.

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
    """The scenario's own. For `points`, see `players_of`."""
    scenario, steps = model.scenario, model.cycle_steps
    for group, homes in zip(scenario.population, model.households, strict=True):
        if steps is None and homes.tariff.feels_month:
            raise InputError(
                f"tariffs.{group.tariff} is billed by the month, and the equilibrium of "
                'solver.horizon = "day" holds only a mean day. Set solver.horizon = "run".'
            )
    players = [
        player
        for owners in model.owners
        for player in players_of(owners, _billed_homes(owners, steps), scenario.discount, points)
    ]
    return game_of(model.cycle, players, scenario.solver)


def _billed_homes(owners: Owners, steps: Array | None) -> list[Home]:
    tariff, homes = owners.homes.tariff, homes_of(owners, steps)
    if not tariff.feels_month:
        return homes
    alike: dict[bytes, Home] = {}
    nets = (np.asarray(home.net).tobytes() for home in homes)
    return [
        alike.setdefault(net, replace(home, terms=tariff.terms))
        for net, home in zip(nets, homes, strict=True)
    ]


def by_owners(model: Model, equilibrium: Equilibrium) -> list[list[tuple[Player, Mixture]]]:
    """Each population's groups, with the plans that they follow."""
    pairs = iter(zip(equilibrium.game.players, equilibrium.mixtures, strict=True))
    return [[next(pairs) for _ in range(owners.groups)] for owners in model.owners]


def wasted_mw(market: CycleMarket, equilibrium: Equilibrium) -> tuple[Array, Array]:
    """What fleets draw beyond their steps' needs, as [hour, bus]: in all, and where that pays.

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
