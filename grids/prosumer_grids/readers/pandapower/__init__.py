"""pandapower networks: `net` converts one that is `named`, or that a `json_file` holds."""
