"""Independent answers, mostly from CVXPY, which share no solver code with the package."""
