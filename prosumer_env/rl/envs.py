"""The three Gymnasium environments."""

from abc import abstractmethod
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from prosumer_agents.battery.observation import BOUNDS, clock, price_features, scaled_net_load
from prosumer_agents.battery.policies import checked_actions
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError
from prosumer_env.rl.episode import Episode, Outcome, Stage
from prosumer_env.scenarios.loading import ScenarioLike

METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 6}


def box(bounds: list[tuple[float, float]]) -> Box:
    low, high = np.array(bounds, np.float32).T
    return Box(low, high, dtype=np.float32)


def action_box(size: int = 1) -> Box:
    return Box(-1.0, 1.0, (size,), np.float32)


def info_of(outcome: Outcome, owners: int | slice) -> dict[str, Any]:
    """The hour's `info` for one owner, or summed over several."""
    return {
        "lmp": outcome.lmp,
        "battery_profit": float(outcome.battery_profit[owners].sum()),
        "stored_value": float(outcome.stored_value[owners].sum()),
    }


class Seeds:
    """Each episode's seed: the one given, else the scenario's, and then ones drawn from it."""

    def __init__(self, first: int) -> None:
        self._next = first

    def take(self, seed: int | None) -> int:
        taken = self._next if seed is None else seed
        self._next = int(np.random.SeedSequence(taken).generate_state(1)[0])
        return taken


def checked_render_mode(render_mode: str | None) -> str | None:
    if render_mode not in (None, "rgb_array"):
        raise InputError(f"render_mode '{render_mode}' is unknown. Use 'rgb_array' or None.")
    return render_mode


def picture(episode: Episode | None, render_mode: str | None) -> Any:
    if episode is None or render_mode is None:
        return None
    from prosumer_env.rl.render import draw_day

    return draw_day(episode.today, episode.run.time)


class _OneController(gymnasium.Env[Array, Array]):
    """One learner, who earns the sum of the commanded batteries' rewards."""

    metadata: ClassVar[dict[str, Any]] = METADATA  # type: ignore[misc]
    action_space: Box

    def __init__(self, scenario: ScenarioLike, render_mode: str | None) -> None:
        self.render_mode = checked_render_mode(render_mode)
        self._stage = Stage(scenario)
        self._seeds = Seeds(self._stage.scenario.seed)
        self._episode: Episode | None = None
        self.observation_space = box(list(BOUNDS.values()))
        self.action_space = action_box()

    @abstractmethod
    def _start(self, seed: int) -> Episode: ...

    def _observe(self, episode: Episode) -> Array:
        return episode.observations().mean(axis=0, dtype=float).astype(np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self._episode = self._start(self._seeds.take(seed))
        return self._observe(self._episode), {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        episode = self._episode
        if episode is None:
            raise InputError("The episode has not begun. Call reset() before you step.")
        actions = checked_actions(action, self.action_space.shape)
        outcome = episode.step(np.broadcast_to(actions, episode.count))
        reward, info = float(outcome.reward.sum()), info_of(outcome, slice(None))
        return self._observe(episode), reward, False, episode.run.finished, info

    def render(self) -> Any:
        return picture(self._episode, self.render_mode)


class MarketEnv(_OneController):
    """`Market-v0`: every battery of the market, with one action each."""

    def __init__(self, scenario: ScenarioLike = "ieee14", render_mode: str | None = None) -> None:
        super().__init__(scenario, render_mode)
        model = self._stage.study.model
        count = sum(owners.count for owners in model.owners)
        prices = [bounds for name, bounds in BOUNDS.items() if name.startswith("price_")]
        self.action_space = action_box(count)
        self.observation_space = box(
            [BOUNDS["charge"]] * count
            + [BOUNDS["net_load"]] * count
            + [BOUNDS["hour_sin"], BOUNDS["hour_cos"]]
            + prices * len(model.fleet_buses)
        )

    def _start(self, seed: int) -> Episode:
        return self._stage.market(seed)

    def _observe(self, episode: Episode) -> Array:
        views = [view for view, _ in episode.views()]
        parts = [
            *(view.charge for view in views),
            *map(scaled_net_load, views),
            np.array(clock(episode.run.time)),
            *(price_features(view.buy_prices, view.step).ravel() for view in views),
        ]
        return np.concatenate(parts, dtype=np.float32)


class _AtOneBus(_OneController):
    def __init__(
        self,
        scenario: ScenarioLike = "ieee14",
        render_mode: str | None = None,
        *,
        population: str | None = None,
        bus: int | None = None,
    ) -> None:
        super().__init__(scenario, render_mode)
        self._place = population, bus
        self._start(0)  # A wrong population or bus should fail in `make`, and not in `reset`.


class ProsumerEnv(_AtOneBus):
    """`Prosumer-v0`: one price-taker at the equilibrium's prices."""

    def _start(self, seed: int) -> Episode:
        return self._stage.price_taker(seed, *self._place)


class AggregatorEnv(_AtOneBus):
    """`Aggregator-v0`: one bus's fleet under one action, large enough to move the price."""

    def _start(self, seed: int) -> Episode:
        return self._stage.fleet(seed, *self._place)
