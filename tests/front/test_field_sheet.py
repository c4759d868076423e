"""Which field sheets hold a crew's work, and so must not be replaced."""

import pytest

from gaugeplan_reports.field_sheet import is_filled_in

HEADER = "load,site,quantity,value,unit,predicted"


@pytest.mark.parametrize(
    ("text", "filled_in"),
    [
        (f"{HEADER}\r\nnormal,J1,pressure,,m,50\r\n\r\n", False),
        (f'\ufeff{HEADER}\nnormal,"Ž,\n1",hydrant flow,,L/s,5\n', False),
        (f"{HEADER},notes\nnormal,J1,pressure,,m,50,\n", False),
        ("value,load,site,quantity,unit\n,normal,J1,flow,L/s\n", False),
        (f"{HEADER},time,until\nfire,T1,tank level,,m,3,,\nfire,U,status,,,open,,\n", False),
        (f"{HEADER},time,until\nfire,J1,static pressure,,m,50,,\n", False),
        (f"{HEADER},time,until\nfire,J1,static pressure,,m,50,10:00,\n", True),
        (f"{HEADER},time,until\nfire,J1,hydrant flow,,L/s,5,,10:05\n", True),
        (f"{HEADER},time,until\nfire,U,status,closed,,open,,\n", True),
        (f"{HEADER}\nnormal,J1,pressure,0,m,50\n", True),
        (f"{HEADER},notes\nnormal,J1,pressure,,m,50,no access\n", True),
        (f"{HEADER}\nnormal,J1,pressure,,m,50,51.2\n", True),
        (f"{HEADER}\nnormal,T1,tank level,,m,\n", True),
        (f"{HEADER}\nnormal,J1,pressure,51,m,50\n".replace(",", ";"), True),
    ],
)
def test_a_sheet_is_blank_only_if_a_crew_has_added_nothing(text, filled_in, tmp_path):
    sheet = tmp_path / "field-sheet.csv"
    sheet.write_bytes(text.encode())

    assert is_filled_in(sheet) == filled_in
