"""The manual's Python reference has an entry for each public name, and for nothing else."""

import re
from importlib import import_module

import gymnasium

from support import ROOT

PUBLIC = ("prosumer_env", "prosumer_grids", "prosumer_grids.crosscheck", "prosumer_agents")


def test_the_entries_are_the_public_names_and_the_environments():
    names = {f"{module}.{name}" for module in PUBLIC for name in import_module(module).__all__}
    specs = [spec for spec in gymnasium.registry.values() if spec.namespace == "prosumer_env"]
    classes = {path for spec in specs for path in (spec.entry_point, spec.vector_entry_point)}
    names |= {path.replace(":", ".") for path in classes if path}
    page = (ROOT / "docs" / "reference" / "python.md").read_text("utf-8")
    assert sorted(re.findall(r"^::: (\S+)$", page, re.M)) == sorted(names)
    ids = {spec.id.removeprefix("prosumer_env/") for spec in specs}
    assert set(re.findall(r"heading: (\S+)", page)) == ids
