"""One adapter for each library. Each takes any `Batch`."""
