"""Convert a trained model and its wrappers into a policy, and save and load policy files."""
