"""How `train` teaches a policy when the scenario's equilibrium is its mean day."""

from typing import TYPE_CHECKING

import numpy as np

from prosumer_agents.battery.policies.rules import Idle, UsersAgent
from prosumer_agents.battery.policies.trained import TrainedPolicy
from prosumer_agents.battery.population import Batteries, Policy
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.findings import Findings
from prosumer_env.jobs import load_scenario
from prosumer_env.jobs.running import equilibrium_findings
from prosumer_env.rl.batches.market import Market
from prosumer_env.rl.batches.prosumer import Prosumers
from prosumer_env.rl.tasks.stage import Stage, spread_over_fleets
from prosumer_env.saved_policies.models import LearnedModel, policy_of
from prosumer_env.simulation import Simulation, fixed_prices
from prosumer_env.studies.prosumers.findings.scores import profits
from prosumer_env.studies.prosumers.model import Model

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

_STEPS = {"ppo": 1_200_000, "sac": 250_000}
_LEARNERS = {"ppo": 256, "sac": 56}
_DAYS = 10


class OnDays:
    """The learners take the equilibrium's prices, or act all together in the live market."""

    evaluations = 25

    def __init__(self, stage: Stage, algorithm: str, live: bool) -> None:
        self._algorithm, self._live, self._learners = algorithm, live, _LEARNERS[algorithm]
        self.steps = _STEPS[algorithm]
        changes: dict[str, object] = {"days": _DAYS, "scored_days": _DAYS, "grid.ac_check": []}
        if live:
            batteries = sum(owners.count for owners in stage.study.model.owners)
            split = stage.scenario.split * min(1.0, self._learners / batteries)
            # The first two days let the prices in the observation become the learners' own.
            changes |= {"days": _DAYS + 2, "split": split}
        self._stage = Stage(load_scenario(stage.scenario, changes))

    def learner(self, log: str | None) -> "BaseAlgorithm":
        from prosumer_env.rl.adapters.stable_baselines import BatchVecEnv, VecShapedReward
        from prosumer_env.rl.training.learners import FOR_A_DAY

        stage, seed = self._stage, self._seed("training")
        owners = spread_over_fleets(stage.study.model, self._learners)
        batch = Market(stage) if self._live else Prosumers(stage, owners)
        env = VecShapedReward(BatchVecEnv(batch), self._reward_scale())
        return FOR_A_DAY[self._algorithm](env, seed=seed, device="cpu", tensorboard_log=log)

    def policy(self, model: LearnedModel) -> TrainedPolicy:
        return policy_of(model)

    def profit_share(self, policy: TrainedPolicy, purpose: str) -> float | None:
        """A policy's profit share over the last ten days of an episode with fresh charges."""
        run = self._run(self._seed(purpose), UsersAgent(policy))
        run.run()
        return profits(run.populations, run.prices[-DAY_HOURS * _DAYS :]).share

    def findings(self) -> Findings:
        if self._live:
            return Findings()
        study = self._stage.study
        return Findings(variables=study.axes() | equilibrium_findings(study).variables)

    def _run(self, seed: int, policy: Policy) -> Simulation[Batteries]:
        """The learners' episode with this seed, under a policy that has no memory."""
        model = Model(self._stage.scenario, seed)
        if self._live:
            return model.simulation(lambda owners: policy, recorded=False)
        prices, before = self._stage.equilibrium_prices()
        owners = spread_over_fleets(model, self._learners)
        populations = [model.batteries(each, policy, before) for each in owners]
        return Simulation(fixed_prices(prices), populations, model.calendar, prices.shape[1])

    def _seed(self, purpose: str) -> int:
        """Training, the choice of the best policy and its final score each meet their own noise."""
        return int(self._stage.study.stream.child(purpose).at().integers(2**31))

    def _reward_scale(self) -> Array:
        """For each learner, what brings a good hour's arbitrage near 1."""
        scales = [
            4000 / each.battery.capacity_kwh / _price_deviation(each.past_prices)[each.bus]
            for each in self._run(0, Idle()).populations
        ]
        return np.concatenate(scales)


def _price_deviation(prices: Array) -> Array:
    return np.maximum(prices.std(axis=0), 1e-3 * np.abs(prices).mean(axis=0) + 1e-9)
