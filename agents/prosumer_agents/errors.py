"""How a device or an agent says that it cannot work."""


class DeviceError(ValueError):
    """A device is physically impossible, or an agent's action cannot be carried out.

    It is a `ValueError`, and its message gives the remedy. While a scenario is being loaded, it is
    reported as an `InputError` that names the field.

    Examples
    --------
    >>> import gymnasium, prosumer_env
    >>> from prosumer_agents import DeviceError
    >>> env = gymnasium.make("prosumer_env/Aggregator-v0", days=1, split=0.001)
    >>> observation, info = env.reset(seed=0)
    >>> try:
    ...     env.step([float("nan")])
    ... except DeviceError as error:
    ...     print(error)
    The action holds NaN. Give numbers from -1 (discharge) to 1 (charge).
    """
