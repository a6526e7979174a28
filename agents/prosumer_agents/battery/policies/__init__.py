"""How a simulated population chooses its steps.

rules    No plan: idle, self-consumption, and users' own agents.
beliefs  Each agent has its own forecast, and plans again every hour.
tables   A group shares one table, from an equilibrium or from the past.
ahead    A group plans each midnight on a forecast: at the published prices, or by bidding.
peaks    The ceiling that any of those keeps under a demand charge.
trained  A small `network`, which runs without PyTorch.
"""
