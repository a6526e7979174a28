"""Text files read the same however they were saved."""

import pytest

from prosumer_env.errors import InputError
from prosumer_env.series import read_series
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


NAMES = {
    "gbk": ["家庭", "住宅", "用户", "居民", "储能", "电池", "家", "光伏用户A", "A区"],
    "shift_jis": ["家庭", "電池", "住宅", "東京", "太陽光発電", "ソーラー", "かてい", "表", "ｿｰﾗｰ"],
    "euc_jp": ["家庭", "住宅", "東京の家庭"],
    "big5": ["家庭", "住宅", "用戶", "電池", "台北住戶", "太陽能", "功"],
    "cp949": ["가정", "주택", "서울 아파트", "태양광 발전과 배터리를 가진 집"],
    "cp1251": ["дом", "дома", "Москва", "жилые дома", "ТЭЦ", "Потребители", "Київ"],
    "koi8_r": ["дома", "Москва", "жилые дома"],
    "cp866": ["дома", "Москва"],
    "cp1253": ["σπίτια", "Αθήνα"],
    "cp1255": ["בתים"],
    "cp1256": ["منازل"],
    "cp874": ["บ้าน"],
    "cp1250": ["Łódź", "Obciążenie", "Śląsk"],
}  # fmt: skip


def scenario_text(tmp_path, text, encoding):
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    return read_text(tmp_path / "a.toml", max_bytes=1000)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", NAMES)
def test_a_name_is_decoded_rightly_or_refused(tmp_path, encoding):
    for name in NAMES[encoding]:
        text = f'days = 2\nname = "{name}"\n'
        try:
            found = scenario_text(tmp_path, text, encoding)
        except InputError as error:
            found = str(error)
        assert found == text or "Save it again as UTF-8" in found, name


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("住宅", "gbk"),
        ("工商业储能电站", "gbk"),
        ("太陽光発電", "shift_jis"),
        ("台北住戶", "big5"),
        ("태양광 발전과 배터리를 가진 집", "cp949"),
        ("жилые дома", "cp1251"),
    ],
)
def test_a_name_with_one_credible_reading_is_decoded(tmp_path, name, encoding):
    assert name in scenario_text(tmp_path, f'name = "{name}"\n', encoding)


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16"])
def test_western_names_are_read(tmp_path, encoding):
    names = (
        "Ärzte|Größe|ÖL|à côté|l’été|créée|São João|informações|¿Qué?|“solar”|« maison »|20 °C|m²|"
        "€/MWh|5 µs|Århus Ø|Þórshöfn|Hyvää yötä|½ load|a – b|Zoë’s|naïve…|GroßÄnderung|nº 3|±5%|"
        "„Häuser“|ÉTÉ|Œuvre|£|Brand®|3×4|Jyväskylä|Süd-Öl|PVÜberschuss|é"
    )
    for name in names.split("|"):
        assert name in scenario_text(tmp_path, f'name = "{name}"\n', encoding)


def test_letters_that_another_code_page_spells_otherwise_are_shown(tmp_path):
    with pytest.warns(UserWarning, match="'Plzeò'.*UTF-8"):
        scenario_text(tmp_path, 'name = "Plzeň"\n', "cp1250")


def test_comments_in_any_encoding_do_no_harm(tmp_path):
    assert scenario_text(tmp_path, '# 家庭\nname = "a#b"\n', "gbk").endswith('name = "a#b"\n')


@pytest.mark.parametrize(("name", "encoding"), [("负荷", "gbk"), ("Obciążenie", "cp1250")])
def test_the_column_that_is_asked_for_shows_the_encoding(tmp_path, name, encoding):
    rows = "".join(f"{hour},{hour % 5},1\n" for hour in range(24))
    (tmp_path / "a.csv").write_bytes(f"hour,{name},other\n{rows}".encode(encoding))
    assert read_series(tmp_path / "a.csv", name).values[:6].tolist() == [0, 1, 2, 3, 4, 0]
