import pytest


@pytest.fixture
def without_last_resort(monkeypatch):
    """Fail if the active-set method gives up, which would otherwise only cost time."""
    from prosumer_grids.nodal import interior

    monkeypatch.setattr(interior, "solve_interior", lambda *_: pytest.fail("fell back"))
