"""The thermostat: a cooled cabinet that is either on or off."""
