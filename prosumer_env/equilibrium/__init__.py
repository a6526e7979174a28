"""The loop's fixed point: prices that fleets answer with the demand that sets those prices."""

from prosumer_env.equilibrium.game import Elastic, Game, Player
from prosumer_env.equilibrium.solver import Equilibrium, find_equilibrium

__all__ = ["Elastic", "Equilibrium", "Game", "Player", "find_equilibrium"]
