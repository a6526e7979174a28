"""What a run and an equilibrium leave in a result: their accounts, bills and scores."""
