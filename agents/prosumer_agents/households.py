"""Load and rooftop solar: what agents consume and produce whatever the price."""

from dataclasses import dataclass

import numpy as np

from prosumer_agents.contracts import Array
from prosumer_agents.draws import Stream


@dataclass(frozen=True)
class NoisyProfile:
    """Each agent's power by hour, played in a cycle, times a triangular draw of its own."""

    mean_kw: Array
    noise: float
    stream: Stream

    def by_agent_kw(self, step: int, agents: int) -> Array:
        """Every agent's power."""
        mean_kw = self.mean_kw[step % len(self.mean_kw)]
        return mean_kw * (1 + self.noise * self.stream.triangular(step, agents))

    def by_bus_kw(self, step: int, buses: int, agents_per_bus: int) -> Array:
        """The same, summed over each bus."""
        total_kw = self.mean_kw[step % len(self.mean_kw)] * agents_per_bus
        if total_kw == 0 or self.noise == 0:
            return np.full(buses, total_kw)
        draws = self.stream.triangular_means(step, buses, agents_per_bus)
        return total_kw * (1 + self.noise * draws)


@dataclass(frozen=True)
class Households:
    """One population's load and solar. Agents are ordered bus by bus."""

    channels: Array
    agents_per_bus: int
    scale: Array
    load: NoisyProfile
    solar: NoisyProfile

    def net_load_kw(self, step: int, load_factor: float = 1.0) -> Array:
        """Each agent's load less its solar."""
        agents = len(self.channels) * self.agents_per_bus
        load_kw = self.load.by_agent_kw(step, agents) * load_factor
        net_kw = load_kw - self.solar.by_agent_kw(step, agents)
        net_kw *= np.repeat(self.scale, self.agents_per_bus)
        return net_kw

    def net_load_mw(self, step: int, load_factor: float = 1.0) -> Array:
        """Each bus's load less its solar."""
        shape = len(self.channels), self.agents_per_bus
        load_kw = self.load.by_bus_kw(step, *shape) * load_factor
        return (load_kw - self.solar.by_bus_kw(step, *shape)) * self.scale / 1000

    def mean_day_mw(self) -> Array:
        """The expected net load, as [hour, bus]."""
        load_kw, solar_kw = (p.mean_kw.reshape(-1, 24).mean(0) for p in (self.load, self.solar))
        return np.outer(load_kw - solar_kw, self.scale) * self.agents_per_bus / 1000
