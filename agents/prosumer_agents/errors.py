"""How a device or an agent says that it cannot work."""


class DeviceError(ValueError):
    """A device is physically impossible, or an agent's action cannot be carried out."""
