"""What the wrappers around a Stable-Baselines3 model's environment do to what it sees and does.

Nothing here imports that library: its objects are known by their attributes and their classes'
names.
"""

import copy
import re
from collections.abc import Iterator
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
_UNCLIPPED = 1e9
_PROBES = 50


class Wrapping(NamedTuple):
    """The model sees clip((observation − mean)/scale)."""

    mean: Array
    scale: Array
    clip: float = _UNCLIPPED
    action: str = "power"


def wrapping_of(model: Any, bounds: Array) -> Wrapping:
    """`bounds` are the bare observation's, as [feature, low or high]."""
    plain = Wrapping(np.zeros(len(bounds)), np.ones(len(bounds)))
    if (env := model.get_env()) is None:
        return _without_env(model, bounds, plain)
    chains = [_through(chain, plain) for chain in _chains(env)]
    if len({(c.mean.tobytes(), c.scale.tobytes(), c.clip, c.action) for c in chains}) > 1:
        raise InputError(
            "The model's environments are wrapped differently, or each has statistics of its own "
            "in a NormalizeObservation. Normalise them together, with VecNormalize."
        )
    # What `load` restored may tell of wrappers that the environment given to it lacks.
    if model._last_original_obs is not None and model.get_vec_normalize_env() is None:
        _without_env(model, bounds, plain)
    if getattr(model.action_space, "action", chains[0].action) != chains[0].action:
        raise InputError(
            "The model's actions are departures, and its environment's are not. Make that with "
            "action='departure'."
        )
    return chains[0]


def _without_env(model: Any, bounds: Array, plain: Wrapping) -> Wrapping:
    seen, space = model.observation_space, model.action_space
    lost = None
    if model._last_original_obs is not None and not _within(
        model._last_obs, model._last_original_obs
    ):
        lost = "VecNormalize"
    elif not np.allclose(np.c_[seen.low, seen.high], bounds):
        lost = "a wrapper that changes observations, such as NormalizeObservation"
    elif (space.low[0], space.high[0]) != (-1, 1):
        lost = "a wrapper that changes actions, such as RescaleAction"
    if lost:
        raise InputError(
            f"This model was trained behind {lost}, which was not saved with it. Load it with "
            f"that environment, as in {type(model).__name__}.load(path, env=env)."
        )
    return plain._replace(action=getattr(space, "action", plain.action))


def _within(seen: Array | None, bare: Array) -> bool:
    """Whether a `VecNormalize` left observations alone. `load` forgets what the model last saw."""
    return seen is not None and np.array_equal(seen, bare)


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
        kind = type(wrapper)
        name = kind.__name__ if _is_known(kind) else ""
        if name == "NormalizeObservation" or (name == "VecNormalize" and wrapper.norm_obs):
            if wrapping.clip < _UNCLIPPED:
                raise _refusal(f"second {name}")
            scale = np.sqrt(wrapper.obs_rms.var + wrapper.epsilon)
            wrapping = wrapping._replace(
                mean=wrapping.mean + wrapping.scale * wrapper.obs_rms.mean,
                scale=wrapping.scale * scale,
                clip=min(float(vars(wrapper).get("clip_obs", _UNCLIPPED)), _UNCLIPPED),
            )
        # A model's outputs are always read as shares of its own range, which undoes RescaleAction.
        elif name not in {*_HARMLESS, "VecNormalize", "RescaleAction"} and _interferes(wrapper):
            raise _refusal(kind.__name__)
    return wrapping


def _is_known(kind: type) -> bool:
    """A user's class of the same name, or a subclass, may do anything."""
    return kind.__module__.partition(".")[0] in ("gymnasium", "stable_baselines3", "prosumer_env")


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
        infos = [{"lmp": np.ones(1), "battery_profit": 0.0, "stored_value": 0.0}] * size
        return self.seen.copy(), np.zeros(size), np.zeros(size, bool), copy.deepcopy(infos)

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
