"""Inspect the wrappers between a Stable-Baselines3 model and its unwrapped environments.

A policy runs without those wrappers. So each must either leave observations and actions alone, or
change them in a way that a `Wrapping` can reproduce.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import gymnasium
import numpy as np
from gymnasium.wrappers import NormalizeObservation
from stable_baselines3.common.vec_env import SubprocVecEnv, VecEnv, VecEnvWrapper, VecNormalize

from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError
from prosumer_env.saved_policies.probing import Env, Wrapper, interferes
from prosumer_env.saved_policies.wrappers import UNCLIPPED, Wrapping

_HARMLESS = {
    *("Monitor", "TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "Autoreset", "ClipAction"),
    *("RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "HumanRendering"),
    *("NormalizeReward", "TransformReward", "ClipReward", "ShapedReward", "VecShapedReward"),
    *("VecMonitor", "VecCheckNan", "VecVideoRecorder", "SB3VecEnvWrapper"),
}
"""The wrappers that make no difference to how a trained policy acts."""
_EXPORTABLE = {"VecNormalize", "NormalizeObservation", "RescaleAction"}
"""The wrappers whose effect a policy reproduces.

A model's outputs are always read as shares of its own action range, which undoes `RescaleAction`.
"""
_PASSING_ON = {
    "ConcatVecEnv": "vec_envs",
    "MarkovVectorEnv": "par_env",
    "black_death_par": "env",
    "ParallelShapedReward": "env",
}
"""The layers that SuperSuit may put around a parallel environment without changing how a policy
acts, each with the attribute that holds what is inside it."""


class Statistics(NamedTuple):
    """The mean, scale and clip with which one wrapper normalises observations."""

    wrapper: str
    mean: Array
    scale: Array
    clip: float
    seen: int
    """The number of observations from which the mean and the scale were estimated."""
    is_frozen: bool


class WrapperStack(NamedTuple):
    """One sub-environment: its wrappers from the outermost in, and the `bare` environment."""

    wrappers: list[Wrapper]
    bare: Env

    @property
    def is_hidden(self) -> bool:
        """Whether the environment ran in processes that cannot be asked for its wrappers."""
        is_closed = isinstance(self.bare, SubprocVecEnv) and self.bare.closed
        return is_closed or _known_name(self.bare) == "ProcConcatVec"

    def has(self, name: str) -> bool:
        return name in map(_known_name, self.wrappers)

    def statistics(self) -> Iterator[Statistics]:
        """Yield the statistics of each wrapper that normalises observations, innermost first."""
        for wrapper in reversed(self.wrappers):
            if isinstance(wrapper, VecNormalize) and wrapper.norm_obs:
                clip, is_frozen = min(float(wrapper.clip_obs), UNCLIPPED), not wrapper.training
            elif isinstance(wrapper, NormalizeObservation):
                clip, is_frozen = UNCLIPPED, not wrapper.update_running_mean
            else:
                continue
            moments = wrapper.obs_rms
            if (name := _known_name(wrapper)) in _EXPORTABLE and not isinstance(moments, dict):
                scale = np.sqrt(moments.var + wrapper.epsilon)
                yield Statistics(name, moments.mean, scale, clip, round(moments.count), is_frozen)

    def wrapping(self, plain: Wrapping) -> Wrapping:
        """Compose the normalisations into one `Wrapping`, starting from the identity `plain`."""
        wrapping = plain._replace(action=action_of(self.bare))
        for each in self.statistics():
            if wrapping.clip < UNCLIPPED:
                raise _unsupported_wrapper(f"second {each.wrapper}")
            mean, scale = wrapping.mean + wrapping.scale * each.mean, wrapping.scale * each.scale
            wrapping = wrapping._replace(mean=mean, scale=scale, clip=each.clip)
        return wrapping


def action_of(holder: object) -> str:
    """Return the kind of action of a model or an environment, as far as its action space tells."""
    return str(getattr(getattr(holder, "action_space", None), "action", "power"))


def stacks_of(env: VecEnv | None) -> list[WrapperStack]:
    """List the wrapper stack of each sub-environment.

    It raises `InputError` for the first wrapper that changes observations or actions in an unknown
    way.
    """
    outer: list[Wrapper] = []
    while isinstance(env, VecEnvWrapper):
        outer.append(env)
        env = env.venv
    if isinstance(env, SubprocVecEnv) and not env.closed:
        # Wrappers in other processes can be known only by their names.
        names = re.findall(r"<(\w+)(?=<\w+[< ])", "".join(env.env_method("__str__")))
        for name in sorted(set(names) - _HARMLESS):
            raise _unsupported_wrapper(name)
    if outer and _known_name(outer[-1]) == "SB3VecEnvWrapper":
        _require_unchanged(env)
    stacks = []
    for inner in vars(env).get("envs", [env]) if env is not None else ():
        wrappers = [*outer]
        while isinstance(inner, gymnasium.Wrapper):
            wrappers.append(inner)
            inner = inner.env
        for wrapper in wrappers:
            if _known_name(wrapper) not in _HARMLESS | _EXPORTABLE and interferes(wrapper):
                raise _unsupported_wrapper(type(wrapper).__name__)
        stacks.append(WrapperStack(wrappers, inner))
    return stacks


def shared_wrapping(stacks: list[WrapperStack], plain: Wrapping) -> Wrapping:
    """Return the `Wrapping` that all the stacks share, or raise `InputError` if they differ."""
    first, *others = [stack.wrapping(plain) for stack in stacks] or [plain]
    if any(not np.array_equal(other[:2], first[:2]) or other[2:] != first[2:] for other in others):
        raise InputError(
            "The model's environments are wrapped differently, or each has statistics of its own "
            "in a NormalizeObservation. Normalise them together, with VecNormalize."
        )
    return first


def _require_unchanged(env: object) -> None:
    """Refuse any layer inside SuperSuit's vector that may change observations or actions."""
    if (name := _known_name(env)) in _PASSING_ON:
        inner = getattr(env, _PASSING_ON[name])
        _require_unchanged(inner[0] if isinstance(inner, list) else inner)  # They are all copies.
    elif name not in ("BatchParallelEnv", "ProcConcatVec"):
        raise _unsupported_wrapper(type(env).__name__)


def _known_name(wrapper: object) -> str:
    """Return a wrapper's class name if it comes from a known library, and otherwise "".

    A user's subclass, or class of the same name, may do anything.
    """
    package = type(wrapper).__module__.partition(".")[0]
    is_known = package in ("gymnasium", "stable_baselines3", "supersuit", "prosumer_env")
    return type(wrapper).__name__ if is_known else ""


def _unsupported_wrapper(name: str) -> InputError:
    return InputError(
        f"The model's environment has a {name}, which may change observations or actions in a way "
        "that a policy cannot carry. VecNormalize, NormalizeObservation and RescaleAction are "
        "carried, except inside a SubprocVecEnv. Train without it, or wrap the model in an Agent "
        "of your own that does the same."
    )
