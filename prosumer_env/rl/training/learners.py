"""The Stable-Baselines3 baselines, with the settings that `train` uses."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypedDict, Unpack

import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv

from prosumer_env.rl.training.gradient import GradientLearner


class _Common(TypedDict):
    seed: int
    device: str
    tensorboard_log: str | None


def _ppo_for_a_day(env: VecEnv, **common: Unpack[_Common]) -> BaseAlgorithm:
    rollout = 48
    return PPO(
        "MlpPolicy",
        env,
        learning_rate=lambda remaining: 1e-3 * max(remaining, 0),
        n_steps=rollout,
        batch_size=rollout * env.num_envs // 12,
        n_epochs=8,
        gamma=0.999,
        gae_lambda=0.95,
        # With wider exploration, noise costs more in losses than arbitrage earns, and the policy
        # parks the battery at a bound for good.
        policy_kwargs={"log_std_init": -2.0, "net_arch": {"pi": [32, 32], "vf": [64, 64]}},
        **common,
    )


def _sac_for_a_day(env: VecEnv, **common: Unpack[_Common]) -> BaseAlgorithm:
    return SAC(
        "MlpPolicy",
        env,
        learning_rate=1e-3,
        buffer_size=200_000,
        learning_starts=5_000,
        batch_size=256,
        gamma=0.995,
        tau=0.02,
        gradient_steps=4,
        ent_coef="auto_0.01",
        target_entropy=-2.0,
        policy_kwargs={"net_arch": {"pi": [32, 32], "qf": [64, 64]}},
        **common,
    )


def _ppo_for_weeks(env: VecEnv, *, live: bool = False, **common: Unpack[_Common]) -> BaseAlgorithm:
    rollout, width = 56, 64 if live else 32
    return PPO(
        "MlpPolicy",
        env,
        learning_rate=lambda remaining: 3e-3 * max(remaining, 0),
        n_steps=rollout,
        batch_size=rollout * env.num_envs // 14,
        n_epochs=3,
        gamma=0.995 if live else 0.99,
        gae_lambda=0.7 if live else 0.9,
        # Most departures lose money. Without a bonus, the policy settles on self-consumption before
        # it has found the few that pay.
        ent_coef=0.02 if live else 0.04,
        policy_kwargs={"log_std_init": -1.2, "net_arch": [width, width], **_QUICK},
        **common,
    )


def _sac_for_weeks(env: VecEnv, **common: Unpack[_Common]) -> BaseAlgorithm:
    return SAC(
        "MlpPolicy",
        env,
        learning_rate=lambda remaining: 3e-3 * max(remaining, 0),
        buffer_size=200_000,
        learning_starts=10_000,
        batch_size=512,
        gradient_steps=2,
        gamma=0.97,
        tau=0.05,
        ent_coef="auto_0.05",
        policy_kwargs={"net_arch": {"pi": [32, 32], "qf": [64, 64]}, **_QUICK},
        **common,
    )


_QUICK = {"activation_fn": torch.nn.ReLU, "optimizer_kwargs": {"fused": True, "eps": 1e-5}}
_Makers = dict[str, Callable[..., BaseAlgorithm]]
FOR_A_DAY: _Makers = {"ppo": _ppo_for_a_day, "sac": _sac_for_a_day}
FOR_WEEKS: _Makers = {"ppo": _ppo_for_weeks, "sac": _sac_for_weeks}
FOR_A_CROWD: _Makers = {"ppo": partial(_ppo_for_weeks, live=True), "sac": _sac_for_weeks}


def learn(
    model: BaseAlgorithm | GradientLearner, steps: int, keep_going: Callable[[int], bool]
) -> None:
    """Train a model for `steps`, or until `keep_going`, given the steps so far, returns False."""

    if isinstance(model, GradientLearner):
        return model.learn(steps, keep_going)

    class Watcher(BaseCallback):
        def _on_step(self) -> bool:
            return keep_going(self.num_timesteps)

    model.learn(steps, callback=Watcher())
    return None


@contextmanager
def on_one_thread() -> Iterator[None]:
    """Limit PyTorch to one thread within this context.

    Networks this small gain nothing from more threads, and results would vary with their number.
    """
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
