"""Seeded episodes of the environments of release 1.0.0.

Run with that release on the path, this file prints `tests/reference/episodes-1.0.0.json`.
"""

import json

import gymnasium
import numpy as np

from prosumer_env import load_scenario, parallel_env, vec_env

SEED, STEPS = 11, 24
KEPT = (0, 13, 23)
KEYS = ("battery_profit", "stored_value")
CASES = (
    "Market-v0",
    "Aggregator-v0",
    "Aggregator-v0 belief",
    "Prosumer-v0",
    "make_vec",
    "vec_env",
    "parallel_env",
)


def _scenario(neighbours="value-iteration"):
    changes = {"split": 0.001, "days": 1, "shock.0.per_day": 1}
    return load_scenario("ieee14-shocks", changes | {"population.prosumers.agent": neighbours})


def _actions(step, count):
    return np.sin(0.7 * step + np.arange(count)).astype(np.float32)


def _hour(observation, reward, info):
    observation = np.ravel(observation)
    return {
        "observation": observation[:: len(observation) // 31].tolist(),
        "money": [float(reward), *(float(info[key]) for key in KEYS)],
        "lmp": info["lmp"][::6].tolist(),
    }


def _single(name, *neighbours):
    place = {} if name == "Market-v0" else {"bus": 9}
    env = gymnasium.make(f"prosumer_env/{name}", scenario=_scenario(*neighbours), **place)
    for seed in SEED, None:
        env.reset(seed=seed)
        for step in range(STEPS):
            observation, reward, _, _, info = env.step(_actions(step, env.action_space.shape[0]))
            yield _hour(observation, reward, info)


def _make_vec():
    envs = gymnasium.make_vec("prosumer_env/Prosumer-v0", 3, scenario=_scenario())
    envs.reset(seed=SEED)
    for _ in range(2):
        for step in range(STEPS):
            observations, rewards, _, _, infos = envs.step(_actions(step, 3)[:, None])
            yield _hour(observations[2], rewards[2], {key: infos[key][2] for key in infos})
        envs.step(np.zeros((3, 1)))


def _vec_env():
    env = vec_env(_scenario())
    env.seed(SEED)
    env.reset()
    for step in range(2 * STEPS):
        observations, rewards, _, infos = env.step(_actions(step, env.num_envs)[:, None])
        yield _hour(observations[7], rewards[7], infos[7])


def _parallel_env():
    env = parallel_env(_scenario())
    agents = env.possible_agents
    for seed in SEED, None:
        env.reset(seed=seed)
        for step in range(STEPS):
            actions = dict(zip(agents, _actions(step, len(agents))[:, None], strict=True))
            observations, rewards, _, _, infos = env.step(actions)
            yield _hour(observations[agents[7]], rewards[agents[7]], infos[agents[7]])


def played(case):
    """A few hours of a seeded episode, and of the unseeded one that follows it."""
    others = {"make_vec": _make_vec, "vec_env": _vec_env, "parallel_env": _parallel_env}
    hours = others[case]() if case in others else _single(*case.split())
    kept = [hour for step, hour in enumerate(hours) if step % STEPS in KEPT]
    return {key: [hour[key] for hour in kept] for key in kept[0]}


if __name__ == "__main__":
    print(json.dumps({case: played(case) for case in CASES}))
