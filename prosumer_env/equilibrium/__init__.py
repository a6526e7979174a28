"""The loop's fixed point: prices that fleets answer with the demand that sets those prices.

`game` is what a study supplies, and `solver` is the loop and its certificate. A rule makes each
round's bid:

    proximal      Every fleet can take a proximal step, as home batteries on one path can. It
                  serves a cycle of any length, with fade or without.
    acceleration  Otherwise, if every fleet's demand is smooth in price.
    mixing        Some fleet's demand jumps, or acceleration has stalled. Shares of a fleet then
                  follow different plans.
"""

from prosumer_env.equilibrium.game import Elastic, Game, Player
from prosumer_env.equilibrium.solver import Equilibrium, find_equilibrium

__all__ = ["Elastic", "Equilibrium", "Game", "Player", "find_equilibrium"]
