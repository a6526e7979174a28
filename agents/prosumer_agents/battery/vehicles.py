"""One population's vehicles in a run. They share the batteries' homes, accounts and knowledge."""

from dataclasses import dataclass, replace

import numpy as np

from prosumer_agents.battery.known import Known
from prosumer_agents.battery.population import Batteries
from prosumer_agents.battery.sessions import Chargers, Parking
from prosumer_agents.contracts import Array, State
from prosumer_agents.homes.meter import reading


@dataclass(kw_only=True)
class Vehicles(Batteries):
    """Vehicles, of which each home at each bus has one. Their `battery` is the nominal one.

    A policy gives them steps as [agent], which stand for shares of the power limits, or else the
    draws that it wants as [agent, lane]. The accounts take charging on arrival for part of the
    home's own load, so that a vehicle earns what it saves against that.

    Attributes
    ----------
    idle_kw
        What each row of the table draws if it charges on arrival, as [hour, row].
    first_charge
        As the scored steps began, 1 less the missing energy, which unlike `charge` may be negative.
    earlier_shortfall
        The chargers' shortfall by then. Only a comparison reads it, so it is not in `state`.
    """

    parking: Parking
    idle_kw: Array

    def __post_init__(self) -> None:
        super().__post_init__()
        self._one_per_row, self.chargers = None, Chargers(self.parking, self.homes.count)
        self._vehicle = np.arange(self.homes.count) // self.homes.per_home % self.homes.homes
        self.earlier_shortfall = self.chargers.shortfall.copy()

    def known(self, step: int) -> Known:
        self.chargers.plug_in(step, self._vehicle)
        self.charge[:] = self.chargers.charge
        return replace(super().known(step), chargers=self.chargers)

    def act(self, step: int) -> Array:
        self._begin(step)
        known, homes, chargers = self.known(step), self.homes, self.chargers
        if step == self.accounts.first_scored:
            self.first_charge[:] = 1 - chargers.missing.sum(axis=1)
            self.earlier_shortfall = chargers.shortfall.copy()
        acts, full_kw = step >= self.policy.idle_until, self.battery.capacity_kwh
        steps = self.policy.steps(known) if acts else np.ones_like(chargers.missing)
        if steps.ndim == 1:
            steps = chargers.wanted(steps * full_kw / self.battery.power_kw)
        net = None if homes.import_limit_kw is None else known.net
        is_trusted = self.policy.knows_future and not homes.is_noisy
        self.bank.draw_kw[:] = draw_kw = full_kw * chargers.move(steps, net, is_trusted=is_trusted)
        self.charge[:], idle_kw = chargers.charge, self.idle_kw[step].repeat(homes.per_home)
        self._known, self._net_kw, self._billed_kw = known, None, draw_kw - idle_kw
        if homes.is_billed_by_home:
            net_kw, self._net_kw = known.net_load_kw, known.net_load_kw + idle_kw
            draw_kw = reading(net_kw + draw_kw, homes.floor_kw) - reading(net_kw, homes.floor_kw)
        return np.asarray(draw_kw.reshape(len(self.channels), -1).sum(axis=1) * self.weight / 1000)

    def state(self) -> State:
        own = {"missing": self.chargers.missing, "shortfall": self.chargers.shortfall}
        return super().state() | own
