"""The battery: its physics, its planners, its agents and its mean field."""
