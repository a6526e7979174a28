"""Which columns give `times` and which hold `values`, and the `rows` that have both."""
