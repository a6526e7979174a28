"""From a trained model and its wrappers to a policy, and that policy's file."""
