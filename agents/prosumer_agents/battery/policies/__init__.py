"""How a simulated population chooses its steps.

rules    No plan: idle, self-consumption, and users' own agents.
beliefs  Each agent has its own forecast, and plans again every hour.
tables   A group shares one table, from an equilibrium, from the past or from a forecast.
trained  A small `network`, which runs without PyTorch.
"""
