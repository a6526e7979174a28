"""The Gymnasium ids."""

import gymnasium

from prosumer_agents.calendar import WEEK_HOURS

ENVIRONMENTS = {
    "Market-v0": "MarketEnv",
    "Prosumer-v0": "ProsumerEnv",
    "ProsumerBatch-v0": "ProsumerEnv",
    "Aggregator-v0": "AggregatorEnv",
}
# A vector form becomes the default of `make_vec`, which then refuses `wrappers`. Released programs
# may pass those to Prosumer-v0, so its vector form has an id of its own.
VECTOR_FORMS = {"ProsumerBatch-v0": "prosumer_env.rl.envs:ProsumerVectorEnv"}
HOMES_SCENARIO = "ieee14-homes"


def register_environments() -> None:
    for name, class_name in ENVIRONMENTS.items():
        gymnasium.register(
            f"prosumer_env/{name}",
            f"prosumer_env.rl.envs:{class_name}",
            vector_entry_point=VECTOR_FORMS.get(name),
        )
    gymnasium.register(
        "prosumer_env/Home-v0",
        "prosumer_env.rl.envs:HomeEnv",
        vector_entry_point="prosumer_env.rl.envs:HomeVectorEnv",
        max_episode_steps=WEEK_HOURS,
        kwargs={"scenario": HOMES_SCENARIO},
    )
