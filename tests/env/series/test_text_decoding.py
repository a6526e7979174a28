"""Text files read the same however they were saved."""

import pytest

from prosumer_env.errors import InputError
from prosumer_env.text import read_text

TEXT = 'name = "Zürich – été"\nprice = "5 €"\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    path = tmp_path / "mon scénario.toml"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(path, max_bytes=1000) == TEXT


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Дата;Время;Потребление электроэнергии\n1;2;3\n", "cp1251"),
        ("日付,時刻,当日実績(万kW),予測値\n1,2,3,4\n", "cp932"),
    ],
)
def test_other_scripts_are_recognised(tmp_path, text, encoding):
    (tmp_path / "a").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "a", max_bytes=1000) == text


def test_named_encoding(tmp_path):
    (tmp_path / "a").write_bytes("Obciążenie".encode("cp1250"))
    assert read_text(tmp_path / "a", max_bytes=100, encoding="cp1250") == "Obciążenie"
    with pytest.raises(InputError, match="is not utf-8 text"):
        read_text(tmp_path / "a", max_bytes=100, encoding="utf-8")
    with pytest.raises(InputError, match="'zip' is not a text encoding"):
        read_text(tmp_path / "a", max_bytes=100, encoding="zip")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \r\n", "is empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "binary"),
        (bytes(64), "binary"),
        ("abc".encode("utf-16")[:-1], "cut short"),
        (b"x" * 101, "too large: 101 bytes, and the limit is 100 bytes"),
    ],
)
def test_files_that_are_not_text(tmp_path, content, message):
    (tmp_path / "a.txt").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.txt .*{message}"):
        read_text(tmp_path / "a.txt", max_bytes=100)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, max_bytes=100)
    with pytest.raises(InputError, match=r"gone\.txt does not exist"):
        read_text(tmp_path / "gone.txt", max_bytes=100)
