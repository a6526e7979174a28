"""What tests of all three packages share."""

from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"
needs_public_files = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the public grids and series are not in ../shared"
)
