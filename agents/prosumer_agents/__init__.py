"""Prices in, demand out: each device's physics, its agents and its mean-field response.

Only the names exported here are public. Users reach the devices through `prosumer_env`.
"""

from prosumer_agents.errors import DeviceError

__all__ = ["DeviceError"]
