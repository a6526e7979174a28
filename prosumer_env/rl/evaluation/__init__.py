"""`evaluate`, and the runs of one week in which it plays agents that read a `View`."""
