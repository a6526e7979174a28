"""The command that computes `tests/reference` again."""

import json

import pytest

from reference import generate
from support import by_hour, dated_answers, reference

SMALL = "dated/ieee14-homes/2020-04-10/flat"


def test_a_written_answer_is_the_stored_one(tmp_path):
    assert generate.main(["ieee14", "--out", str(tmp_path)]) == 0
    written, stored = json.loads((tmp_path / "ieee14.json").read_text()), reference("ieee14")
    assert written.keys() == stored.keys()
    for key, prices in stored.items():
        assert written[key].keys() == prices.keys()
        assert by_hour(written[key]) == pytest.approx(by_hour(prices), abs=2e-4)


def test_comparing_names_the_number_that_differs(tmp_path, monkeypatch, capsys):
    wrong = [each | {"daily_bill": each["daily_bill"] + 0.01} for each in reference("dated")]
    (tmp_path / "dated.json").write_text(json.dumps(wrong))
    monkeypatch.setattr(generate, "STORED", tmp_path)
    assert generate.main([SMALL]) == 1
    (line,) = (line for line in capsys.readouterr().out.splitlines() if "DIFFERS" in line)
    assert line.split()[0] == "daily_bill"
    assert float(line.split()[1]) == pytest.approx(0.01, abs=2e-4)


def test_each_stored_window_of_a_built_in_has_an_entry():
    stored = dated_answers("ieee14-year") + dated_answers("ieee14-homes")
    found = [entry.stored() for entry in generate.chosen(["dated"]).values()]
    assert sorted(map(json.dumps, found)) == sorted(map(json.dumps, stored))


def test_it_refuses_an_unknown_name_and_the_stored_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(generate, "STORED", tmp_path.resolve())
    for arguments, words in (["ieee"], "No entry"), (["--out", str(tmp_path)], "would replace"):
        with pytest.raises(SystemExit, match="2"):
            generate.main(arguments)
        assert words in capsys.readouterr().err
