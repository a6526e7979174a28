"""Read pandapower networks. `named` builds one, `json_file` loads one, and `net` converts it."""
