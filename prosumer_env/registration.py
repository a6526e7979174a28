"""Register the package's environments with Gymnasium, under ids such as `prosumer_env/Home-v0`."""

import gymnasium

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
CROWD_SCENARIO = "ieee14-crowd"
VEHICLES_SCENARIO = "ieee14-vehicles"
SCENARIOS = {
    "Home-v0": HOMES_SCENARIO,
    "Crowd-v0": CROWD_SCENARIO,
    "MeanField-v0": VEHICLES_SCENARIO,
}
"""The environments whose episodes are weeks, with their default scenarios."""


def register_environments() -> None:
    for name, class_name in ENVIRONMENTS.items():
        entry = f"prosumer_env.rl.envs:{class_name}"
        gymnasium.register(f"prosumer_env/{name}", entry, vector_entry_point=VECTOR_FORMS.get(name))
    # These get no time limit, which would flag a week that terminates as truncated too.
    for name, scenario in SCENARIOS.items():
        gymnasium.register(
            f"prosumer_env/{name}",
            f"prosumer_env.rl.envs:{name.removesuffix('-v0')}Env",
            vector_entry_point=f"prosumer_env.rl.envs:{name.removesuffix('-v0')}VectorEnv",
            kwargs={"scenario": scenario},
        )
