"""Storing results and checkpoints. It knows datasets and files, and no study."""
