"""Adapters that present any `Batch` of episodes to Gymnasium, PettingZoo or Stable-Baselines3.

A *place* is the index of one episode in a batch.
"""
