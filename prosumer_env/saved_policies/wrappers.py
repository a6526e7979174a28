"""What the wrappers around a Stable-Baselines3 model's environment do to what it sees and does.

Nothing here imports that library: its objects are known by their attributes and their classes'
names.
"""

import copy
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError

_HARMLESS = {
    *("Monitor", "TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "Autoreset", "ClipAction"),
    *("RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "HumanRendering"),
    *("NormalizeReward", "TransformReward", "ClipReward", "ShapedReward", "VecShapedReward"),
    *("VecMonitor", "VecCheckNan", "VecVideoRecorder"),
}
_CARRIED = {"VecNormalize", "NormalizeObservation", "RescaleAction"}
"""A model's outputs are always read as shares of its own range, which undoes the last."""
_UNCLIPPED = 1e9
_PROBES = 50


class Wrapping(NamedTuple):
    """The model sees clip((observation − mean)/scale)."""

    mean: Array
    scale: Array
    clip: float = _UNCLIPPED
    action: str = "power"


def wrapping_of(model: Any, bounds: Mapping[str, tuple[float, float]]) -> Wrapping:
    """`bounds` are those of the bare observation's features."""
    action = getattr(model.action_space, "action", "power")
    plain, env = Wrapping(np.zeros(len(bounds)), np.ones(len(bounds))), model.get_env()
    if lost := _lost_in_saving(model, bounds):
        raise InputError(
            f"This model was trained behind {lost}, which was not saved with it. Load it with "
            f"that environment, as in {type(model).__name__}.load(path, env=env)."
        )
    if env is None:
        return plain._replace(action=action)
    first, *others = (_through(chain, plain) for chain in _chains(env))
    if any(not np.array_equal(other[:2], first[:2]) or other[2:] != first[2:] for other in others):
        raise InputError(
            "The model's environments are wrapped differently, or each has statistics of its own "
            "in a NormalizeObservation. Normalise them together, with VecNormalize."
        )
    if action not in (plain.action, first.action):
        raise InputError(
            "The model's actions are departures, and its environment's are not. Make that with "
            "action='departure'."
        )
    return first


def refuse_what_cannot_be_carried(model: Any) -> None:
    """Raise for the first wrapper that changes observations or actions in an unknown way."""
    for *wrappers, _ in _chains(model.get_env()) if model.get_env() is not None else ():
        for wrapper in wrappers:
            if _known_name(wrapper) not in _HARMLESS | _CARRIED and _interferes(wrapper):
                raise _refusal(type(wrapper).__name__)


def _lost_in_saving(model: Any, bounds: Mapping[str, tuple[float, float]]) -> str | None:
    """A saved model keeps its spaces and its last observations, which tell of its wrappers."""
    seen, bare = model._last_obs, model._last_original_obs
    if bare is not None and model.get_vec_normalize_env() is None:
        constant = list(bounds).index("power_limit")
        # Given an environment, `load` drops `seen`. Off-policy models keep `bare` in any case.
        is_on_policy = hasattr(model, "rollout_buffer")
        if (
            is_on_policy
            if seen is None
            else not np.isin(seen[:, constant], bare[:, constant]).any()
        ):
            return "VecNormalize"
    if model.get_env() is not None:
        return None
    observed, acts = model.observation_space, model.action_space
    if not np.allclose(np.c_[observed.low, observed.high], list(bounds.values())):
        return "a wrapper that changes observations, such as NormalizeObservation"
    if (acts.low[0], acts.high[0]) != (-1, 1):
        return "a wrapper that changes actions, such as RescaleAction"
    return None


def _chains(env: Any) -> Iterator[list[Any]]:
    """For each sub-environment, all that lies between it and the model, outermost first."""
    outer = []
    while "venv" in vars(env):
        outer.append(env)
        env = env.venv
    if "remotes" in vars(env):  # Those of other processes can be known only by their names.
        names = re.findall(r"<(\w+)(?=<\w+[< ])", "".join(env.env_method("__str__")))
        for name in sorted(set(names) - _HARMLESS):
            raise _refusal(name)
    for inner in vars(env).get("envs", [env]):
        chain = [*outer, inner]
        while isinstance(chain[-1], gymnasium.Wrapper):
            chain.append(chain[-1].env)
        yield chain


def _through(chain: list[Any], wrapping: Wrapping) -> Wrapping:
    *wrappers, bare = chain
    wrapping = wrapping._replace(action=getattr(bare.action_space, "action", wrapping.action))
    for wrapper in reversed(wrappers):
        name = _known_name(wrapper)
        if name == "NormalizeObservation" or (name == "VecNormalize" and wrapper.norm_obs):
            if wrapping.clip < _UNCLIPPED:
                raise _refusal(f"second {name}")
            scale = np.sqrt(wrapper.obs_rms.var + wrapper.epsilon)
            wrapping = wrapping._replace(
                mean=wrapping.mean + wrapping.scale * wrapper.obs_rms.mean,
                scale=wrapping.scale * scale,
                clip=min(float(vars(wrapper).get("clip_obs", _UNCLIPPED)), _UNCLIPPED),
            )
    return wrapping


def _known_name(wrapper: object) -> str | None:
    """A user's class of the same name, or a subclass, may do anything."""
    package = type(wrapper).__module__.partition(".")[0]
    is_known = package in ("gymnasium", "stable_baselines3", "prosumer_env")
    return type(wrapper).__name__ if is_known else None


def _refusal(name: str) -> InputError:
    return InputError(
        f"The model's environment has a {name}, which may change observations or actions in a way "
        "that a policy cannot carry. VecNormalize, NormalizeObservation and RescaleAction are "
        "carried, except inside a SubprocVecEnv. Train without it, or wrap the model in an Agent "
        "of your own that does the same."
    )


class _Double:
    """Stands in for what a wrapper wraps, and notes what passes."""

    def __init__(self, real: Any, size: int | None) -> None:
        self._real, self._size, self._generator = real, size, np.random.default_rng(0)
        self.actions: list[Array] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def drawn(self, space: gymnasium.spaces.Box) -> Array:
        low, high = np.maximum(space.low, -10), np.minimum(space.high, 10)
        rows = () if self._size is None else (self._size,)
        return self._generator.uniform(low, high, (*rows, *space.shape)).astype(space.dtype)

    def reset(self, **_: object) -> Any:
        self.seen = self.drawn(self._real.observation_space)
        return (self.seen.copy(), {}) if self._size is None else self.seen.copy()

    def step_async(self, actions: Array) -> None:
        self.actions.append(np.array(actions))

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, object]]]:
        size = self._size or 1
        self.seen = self.drawn(self._real.observation_space)
        infos: list[dict[str, object]] = [defaultdict(np.float64) for _ in range(size)]
        return self.seen.copy(), np.zeros(size), np.zeros(size, bool), infos

    def step(self, action: Array) -> tuple[Any, ...]:
        self.step_async(action)
        seen, rewards, ended, infos = self.step_wait()
        return (seen, rewards, ended, infos) if self._size else (seen, 0.0, False, False, infos[0])


def _interferes(wrapper: Any) -> bool:
    """Whether a copy of it, stepped at random around a double, alters anything but rewards."""
    is_vector = not isinstance(wrapper, gymnasium.Wrapper)
    inner = wrapper.venv if is_vector else wrapper.env
    double = _Double(inner, inner.num_envs if is_vector else None)
    try:
        twin = copy.copy(wrapper)
        twin.__dict__ = copy.deepcopy(vars(wrapper), {id(inner): double, id(wrapper): twin})
        seen = twin.reset() if is_vector else twin.reset()[0]
        for count in range(1, _PROBES):
            if not np.array_equal(seen, double.seen):
                return True
            action = double.drawn(wrapper.action_space)
            seen = twin.step(action.copy())[0]
            if len(double.actions) != count or not np.array_equal(double.actions[-1], action):
                return True
    except Exception:  # It is the user's code, and what cannot be shown harmless is refused.
        return True
    return bool(wrapper.action_space != inner.action_space)
