"""Reinforcement learning on the prosumer study: environments, training and saved policies."""
