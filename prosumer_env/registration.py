"""The Gymnasium ids."""

import gymnasium

from prosumer_agents.calendar import WEEK_HOURS

ENVIRONMENTS = {
    "Market-v0": "MarketEnv",
    "Prosumer-v0": "ProsumerEnv",
    "Aggregator-v0": "AggregatorEnv",
}
VECTOR_FORMS = {"Prosumer-v0": "prosumer_env.rl.takers_vector:ProsumerVectorEnv"}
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
        "prosumer_env.rl.home:HomeEnv",
        vector_entry_point="prosumer_env.rl.home_vector:HomeVectorEnv",
        max_episode_steps=WEEK_HOURS,
        kwargs={"scenario": HOMES_SCENARIO},
    )
