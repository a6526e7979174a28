"""Which days a shock strikes, how hard, and when agents hear of it."""

from collections.abc import Sequence

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.draws import Stream
from prosumer_env.studies.network.fields import Shock


class ShockCalendar:
    """The shocks of a whole run, drawn in advance. A day's draw does not depend on its length."""

    def __init__(self, shocks: Sequence[Shock], days: int, stream: Stream) -> None:
        self._shocks = shocks
        self.struck = np.zeros((len(shocks), days + 1), bool)
        self.factors = {key: np.ones((days + 2) * DAY_HOURS) for key in ("load", "wind")}
        """The factor on the load, and the factor on the wind, in each step."""
        touched = np.zeros((days + 2, DAY_HOURS), bool)
        for index, shock in enumerate(shocks):
            draws = stream.child(index).at().random((days + 1, 2))
            self.struck[index] = draws[:, 0] < shock.per_day
            rise = _triangular_quantile(draws[:, 1], *shock.size) * self.struck[index]
            for hour in shock.hours:
                steps = DAY_HOURS * np.arange(days + 1) + hour
                self.factors[shock.target][steps] *= 1 + rise
                touched.flat[steps[self.struck[index]]] = True
        self.struck_days: Array = touched[:days].sum(axis=1) > 0
        self.hours = [hour % DAY_HOURS for shock in shocks for hour in shock.hours]
        """The hour of the day that each separate belief is about."""

    def announced(self, step: int) -> dict[int, int]:
        """Map each coming hour of the day that is known to be shocked to its separate belief."""
        known: dict[int, int] = {}
        first_belief = 0
        for shock, struck in zip(self._shocks, self.struck, strict=True):
            for day in range(max(step // DAY_HOURS - 1, 0), (step + 1) // DAY_HOURS + 1):
                midnight = DAY_HOURS * day
                if struck[day] and step >= midnight + min(shock.hours) - 1:
                    for belief, hour in enumerate(shock.hours, first_belief):
                        if step <= midnight + hour < step + DAY_HOURS:
                            known.setdefault(hour % DAY_HOURS, belief)
            first_belief += len(shock.hours)
        return known


def _triangular_quantile(share: Array, low: float, mode: float, high: float) -> Array:
    rising = low + np.sqrt(share * (high - low) * (mode - low))
    falling = high - np.sqrt((1 - share) * (high - low) * (high - mode))
    return np.where(share * (high - low) < mode - low, rising, falling)
