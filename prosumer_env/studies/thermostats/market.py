"""The thermostat study's market: a unit commitment for each step of one day.

Bids and prices have two channels, energy and frequency response, and are [step, 2].
"""

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.equilibrium import Elastic
from prosumer_env.errors import InputError
from prosumer_env.scenarios.profiles import mean_day
from prosumer_env.studies.thermostats.fields import CommitmentFields
from prosumer_grids import GridError, commitment
from prosumer_grids.commitment import Commitment, Commitments, Technology


class CommitmentDay:
    """The unit commitment of one day, with the available capacity and other demand of each step."""

    def __init__(self, fields: CommitmentFields, steps: int, zone: str | None) -> None:
        plants = [
            Technology(*(getattr(t, key) for key in Technology._fields)) for t in fields.technology
        ]
        limits = commitment.FrequencyLimits(**fields.frequency.model_dump())
        self._market = commitment.CommitmentMarket(plants, limits)
        demand_mw = mean_day(fields.demand, steps, zone) * fields.demand_scale
        self.other_mw = np.column_stack([demand_mw, np.zeros(steps)])
        available = [
            t.capacity_mw * mean_day(t.availability, steps, zone) for t in fields.technology
        ]
        self._capacity_mw = np.transpose(available)

    def clear_step(
        self, step: int, bid_mw: Array, elastic: tuple[Array, Array] | None = None
    ) -> Commitment:
        """Clear one step with the appliances' `bid_mw`, as [2], added to the other demand.

        `elastic` is the slope and the reference price of an elastic bid. If the step cannot be
        cleared, the `InputError` gives its time of day.
        """
        step %= len(self.other_mw)
        if step == 0:
            self._market.reset()  # So a run resumed at midnight matches an unbroken one exactly.
        demand_mw = self.other_mw[step] + bid_mw
        try:
            return self._market.clear(demand_mw, self._capacity_mw[step], elastic)
        except GridError as error:
            hour, minute = divmod(step * DAY_HOURS * 60 // len(self.other_mw), 60)
            raise InputError(f"At {hour:02}:{minute:02}, {error}") from None

    def clear(self, bids_mw: Array, elastic: Elastic | None = None) -> Commitments:
        """Clear every step at once, and then clear one by one any that this left unsolved."""
        gives = elastic if elastic and elastic.slope_mw.any() else None
        day = self._market.clear_many(self.other_mw + bids_mw, self._capacity_mw, gives)
        for step in np.flatnonzero(np.isnan(day.cost)).tolist():
            own = (gives.slope_mw[step], gives.price[step]) if gives else None
            instant = self.clear_step(step, bids_mw[step], own)
            for name, values in day._asdict().items():
                values[step] = getattr(instant, name)
        return day


def cost_of(day: Commitments) -> float:
    """Return the day's cost of generation in £, from each step's cost per hour."""
    return DAY_HOURS * float(day.cost.mean())
