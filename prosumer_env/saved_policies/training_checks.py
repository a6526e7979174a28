"""Check that a model still has the wrappers with which it was trained.

A model's file holds no wrappers. It does hold evidence of them: its spaces, its count of steps, its
last observations and, if there was a `VecNormalize`, some unnormalised ones. A mismatch that this
evidence proves raises `InputError`, and one that it cannot rule out gives a warning.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from prosumer_env.errors import InputError, count_of
from prosumer_env.saved_policies.wrapper_stacks import Statistics, WrapperStack, action_of

Bounds = Mapping[str, tuple[float, float]]
_RESETS = 0.05
"""The share by which a wrapper's count of observations may exceed the model's count of steps.

The wrapper also counts each reset's observation, which is up to one in 24.
"""
_OF_OBSERVATIONS = "a wrapper that changes observations, such as NormalizeObservation"
_RELOAD = "Load the statistics that were saved with it, as in VecNormalize.load(path, env)."


def check_setup(model: BaseAlgorithm, stack: WrapperStack | None, bounds: Bounds) -> Iterator[str]:
    """Yield the text of a warning for each possible mismatch, and raise for a certain one.

    `stack` is that of one of the model's environments, or None if it has none. `bounds` are those
    of each feature before any wrapper.
    """
    statistics = list(stack.statistics()) if stack else []
    if not statistics:
        yield from _without_statistics(model, bounds)
    if stack is None or stack.is_hidden:
        _require_bare_spaces(model, bounds)
    if stack and stack.is_hidden:
        yield (
            "The model's SubprocVecEnv is closed, or SuperSuit runs its environments in other "
            "processes, so it is taken to have had no wrapper that changes observations or "
            "actions. To have that checked, export it before close(), or use num_cpus=1."
        )
    for each in statistics if model.num_timesteps else ():
        yield from _with_statistics(model, each)
    if stack:
        yield from _of_actions(model, stack)
    if not model.num_timesteps and _has_borrowed_weights(model):
        yield (
            "The model's weights came from set_parameters, which keeps no trace of how they were "
            "trained. They are taken to suit its environment's wrappers and kind of action. To "
            f"have that checked, use {type(model).__name__}.load(path, env=env)."
        )


def _without_statistics(model: BaseAlgorithm, bounds: Bounds) -> Iterator[str]:
    """Check that a model whose observations are not normalised now was trained that way too."""
    seen, normaliser = model._last_obs, model.get_vec_normalize_env()
    if isinstance(seen, np.ndarray):
        # The hour's sine and cosine lie on the unit circle, unless a wrapper has changed them.
        clock = seen[:, [list(bounds).index(name) for name in ("hour_sin", "hour_cos")]]
        if not np.allclose(np.hypot(*clock.T), 1, atol=1e-4):
            is_known = model._last_original_obs is not None
            raise _missing_wrapper(model, "VecNormalize" if is_known else _OF_OBSERVATIONS)
    elif model._last_original_obs is not None:  # Off-policy models keep these in any case.
        if normaliser is None and isinstance(model, OnPolicyAlgorithm):
            raise _missing_wrapper(model, "VecNormalize")
        if normaliser and "obs_rms" in vars(normaliser) and normaliser.ret_rms.count >= 1:
            raise InputError(
                "The model's VecNormalize has statistics of observations, but norm_obs is False, "
                "so the model would not see what it was trained on. Set norm_obs back to True."
            )
        if normaliser is None or normaliser.ret_rms.count < 1:
            yield (
                "Given an environment, a model drops the observation that tells whether it was "
                "trained on normalised ones, and it is taken not to have been. To have that "
                f"checked, load it alone: {type(model).__name__}.load(path)."
            )


def _with_statistics(model: BaseAlgorithm, statistics: Statistics) -> Iterator[str]:
    """Check that a wrapper's statistics can be those with which the model was trained."""
    name, seen, bare = statistics.wrapper, statistics.seen, model._last_original_obs
    copies = len(bare) if bare is not None else 1
    if name == "VecNormalize" and bare is None:
        raise InputError(
            "This model was trained without VecNormalize, and its environment has one. Load it "
            "without that wrapper."
        )
    steps, latest = model.num_timesteps, model.num_timesteps - model._num_timesteps_at_start
    counts = (
        f"The model was trained for {steps:,} steps, and the statistics of its {name} rest on "
        f"{count_of(seen, 'observation')}"
    )
    remedy = _RELOAD if name == "VecNormalize" else "Restore the obs_rms that it was trained with."
    if seen < latest and not (statistics.is_frozen and seen):
        raise InputError(f"{counts}, so they are not its own. {remedy}")
    if model._last_obs is None and not 0 <= seen - steps <= _RESETS * steps + 2 * copies:
        yield f"{counts}. If they are not its own, it acts otherwise. {remedy}"


def _of_actions(model: BaseAlgorithm, stack: WrapperStack) -> Iterator[str]:
    """Check that the model and its environment have the same kind of action."""
    own, given = action_of(model), action_of(stack.bare)
    if own == "power" and stack.has("RescaleAction"):  # That hides the kind from the model.
        if model.num_timesteps and model._last_obs is None:
            yield (
                "Behind RescaleAction a model keeps no trace of what its actions mean. It is taken "
                f"to have been trained with action='{given}', as its environment was made."
            )
    elif own != given:
        raise InputError(
            f"The model was made for action='{own}', and its environment has action='{given}'. "
            f"Make that with action='{own}'."
        )


def _require_bare_spaces(model: BaseAlgorithm, bounds: Bounds) -> None:
    low, high = np.array(list(bounds.values()), np.float32).T
    for space, bare, wrapper in (
        (model.observation_space, Box(low, high), _OF_OBSERVATIONS),
        (model.action_space, Box(-1, 1), "a wrapper that changes actions, such as RescaleAction"),
    ):
        if space != bare:
            raise _missing_wrapper(model, wrapper)


def _has_borrowed_weights(model: BaseAlgorithm) -> bool:
    """Return whether a model that has taken no steps was given weights trained elsewhere.

    An optimiser has a state only once it has stepped, in this model or in another.
    """
    return any(part.get("state") for part in model.get_parameters().values())


def _missing_wrapper(model: BaseAlgorithm, wrapper: str) -> InputError:
    return InputError(
        f"This model was trained behind {wrapper}, which it does not have here. Load it with "
        f"that environment, as in {type(model).__name__}.load(path, env=env)."
    )
