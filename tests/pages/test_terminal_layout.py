"""What the terminal shows at 80 columns."""

import pytest

from support.networks import ANYTOWN, wntr_network


@pytest.fixture(autouse=True)
def eighty_columns(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def test_a_table_that_is_too_wide_breaks_no_word(run):
    quick = ("--method", "greedy", "--loggers", 3, "--tests", 3)
    lines = run("design", wntr_network("Net3"), *quick, "--max-flow", 20).stdout.splitlines()

    header = next(line for line in lines if line.startswith("Hydrant test"))
    assert ("Discolouration" in header, len(header)) == (True, 80)


def test_no_command_is_cut_short_in_the_help(run):
    assert "..." not in run("--help").stdout.partition("Commands:")[2]


def test_a_number_with_a_unit_is_refused_in_plain_words(run):
    said = run("design", ANYTOWN, "--max-flow", "500gpm", status=2).stderr
    assert "'--max-flow': '500gpm': give a number with no unit" in said
