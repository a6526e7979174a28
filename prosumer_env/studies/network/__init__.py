"""The grid side of a scenario: its network, weather, households and shocks."""
