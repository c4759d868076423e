import pytest

from gaugeplan_core.errors import InvalidInputError
from support.networks import heads_m, resolved, town


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_change_nothing(encoding, newline):
    saved = town().replace("J3", "Église").replace("\n", newline).encode(encoding)

    assert heads_m(saved)["Église"] == heads_m(town())["J3"]


def test_a_long_pattern_row_keeps_all_its_factors():
    text = town("[PATTERNS]\n1 " + "1 " * 59 + "2")

    assert heads_m(text, time="59:00") == pytest.approx(heads_m(town(), demand_factor=2))


def test_lines_that_name_files_are_ignored(tmp_path):
    named = f"HYDRAULICS USE {tmp_path}/none\nMAP {tmp_path}/map\n[REPORT]\nFILE {tmp_path}/report"

    assert heads_m(town(named)) == heads_m(town())
    assert not list(tmp_path.iterdir())


def test_an_unknown_section_is_told():
    assert "line 29: [ZONES]" in resolved(town("[ZONES]\nJ1 North")).warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (town().replace("P3 J2 J3", "P3 J2 J33"), r"line 17: undefined node J33.*mean 'J3'"),
        (town().replace("420.0", "4z0"), r"line 17: illegal numeric value 4z0(?s:.*)P3 J2 J3 4z0"),
        (town().replace("420.0", "NaN"), "line 17: NaN is not a finite number"),
        (town().replace("420.0", "1e999"), "line 17: 1e999 is not a finite number"),
        (town("[JUNCTIONS]\nJ1 5"), "line 30: duplicate ID"),
        (town("[TANKS]\nT 5 20 0 10 5 0\n[PIPES]\nX T J1 1 99 99"), "line 30: invalid lower/upper"),
        (
            town("[RULES]\nRULE 1\nIF NODE X HEAD ABOVE 3\nTHEN LINK P1 STATUS IS OPEN"),
            "line 31: undefined node",
        ),
        ("", r"has no \[JUNCTIONS\]"),
        (b"\x01\x02\x03\x00" * 9 + b"\xff", "not a text file"),
    ],
    ids=range(9),
)
def test_a_fault_is_refused_with_its_line_and_cause(text, message):
    with pytest.raises(InvalidInputError, match=message):
        resolved(text)
