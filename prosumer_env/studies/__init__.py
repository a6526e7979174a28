"""One folder for each paper: its fields, its game, its simulation, its scores and its charts."""
