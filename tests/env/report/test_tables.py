import sys
from dataclasses import replace

import pytest

from prosumer_env.cli.terminal import print_tables
from prosumer_env.jobs.result import presentation_of
from prosumer_env.report.tables import TextTable, tables, verdict
from prosumer_env.studies.prosumers.fields import FORECASTING_KINDS


@pytest.fixture
def printed(capsys, monkeypatch):
    """The lines of a table in a terminal of some width."""

    def lines(table, width):
        monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
        monkeypatch.setenv("COLUMNS", str(width))
        monkeypatch.setenv("TTY_COMPATIBLE", "0")
        print_tables([table])
        return capsys.readouterr().out.splitlines()

    return lines


def test_the_answer_ranks_the_kinds_and_marks_foresight(homes):
    best, shares, learning, *_ = verdict(homes, presentation_of(homes.study)).splitlines()
    assert f"${homes.best_daily_saving:,.0f} a day" in best
    share = homes.results["value-iteration"]["saving_share"]
    assert f"value-iteration {share:.1%} (knows the future)" in shares
    assert shares.endswith("idle 0.0%.")
    assert learning.endswith("belief, value-iteration-learned.")


def test_scores_hold_no_row_that_says_nothing(homes):
    scores, _, setting = tables(homes, presentation_of(homes.study))
    labels = {row[0] for row in scores.rows}
    assert {"Saving share", "Knows the future", "Bill ($/day): homes"} <= labels
    assert not {"Reached on day", "Load shed (MWh)", "Days"} & labels
    assert ["First day", "2020-02-25"] in setting.rows


@pytest.mark.parametrize("width", [80, 120])
def test_five_long_names_fit_the_terminal(homes, printed, width):
    five = {name: run for name, run in homes.results.items() if name not in FORECASTING_KINDS}
    result = replace(homes, summary=homes.summary | {"results": five})
    scores = next(tables(result, presentation_of(homes.study)))
    lines = printed(scores, width)
    assert max(map(len, lines)) <= width
    assert any("consumption" in line and "learned" in line for line in lines)
    for _, *cells in scores.rows:
        assert any(line.split()[-len(cells) :] == cells for line in lines)


def test_too_many_columns_go_on_in_another_table(printed):
    numbers = [f"{1_000_000 + index:,}" for index in range(12)]
    lines = printed(TextTable("Scores", ["", *"abcdefghijkl"], [["Generation", *numbers]]), 80)
    rows = [line.split()[1:] for line in lines if line.startswith("Generation")]
    assert [number for row in rows for number in row] == numbers
