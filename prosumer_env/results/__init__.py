"""Save and load results and checkpoints. Nothing here depends on a particular study."""
