import pytest

from env.series.layouts import as_text
from prosumer_env.series import read_series


@pytest.fixture
def read(tmp_path):
    """Reads rows, or the text of a file, as a series."""

    def read(content, column="Load", separator=",", **options):
        path = tmp_path / "series.csv"
        text = content if isinstance(content, str) else as_text(content, separator)
        path.write_text(text, encoding="utf-8")
        return read_series(path, column, **options)

    return read
