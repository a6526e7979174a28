"""An agent that buys if yesterday's price for this hour was low, and sells if it was high."""

import numpy as np

import prosumer_env


class Thrifty:
    """One object decides for every battery of a population."""

    def act(self, view: prosumer_env.View) -> np.ndarray:
        prices = view.past_prices  # [hour, bus]
        cheapness = 1 - prices[view.hour] / prices.mean(axis=0)
        worth_the_losses = np.abs(cheapness) > 1 - view.battery.efficiency
        return (8 * cheapness * worth_the_losses)[view.bus]


if __name__ == "__main__":
    result = prosumer_env.compare("ieee14", [Thrifty, "belief"])
    for name, scores in result.results.items():
        print(f"{name}: gap {scores['price_gap']:.2f}, profit share {scores['profit_share']:.2f}")
