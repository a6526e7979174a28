"""Turn readings into one value a step: ordered, resampled, in the run's unit and with no gaps."""
