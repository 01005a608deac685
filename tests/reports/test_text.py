import pandas as pd
import pytest

from voltway.reports.text import figure, listing, printable, printable_lines, table


def test_control_codes_are_spelt_out():
    assert printable("a\x1b[2Jb\r\x9b\u202e\n") == r"a\x1b[2Jb\r\x9b\u202e\n"
    assert printable("Köln [bold]東京") == "Köln [bold]東京"
    assert printable_lines("a\nb\x07") == "a\nb\\x07"


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        (1234567.891, "1,234,567.89"),
        (2146237932, "2146237932"),
        (-0.0, "0.00"),
        (3.14159e-9, "3.14e-09"),
        (float("inf"), "inf"),
        (float("nan"), ""),
        (True, "yes"),
        ("007", "007"),
    ],
)
def test_figures(value, shown):
    assert figure(value) == shown


def test_columns_line_up_with_wide_characters():
    frame = pd.DataFrame({"site": ["東京", "a\x1b"], "swaps": [5.0, 120.0]})
    assert table(frame).split("\n") == ["  site    swaps", "  東京     5.00", "  a\\x1b  120.00"]


def test_a_listing_aligns_its_numbers():
    assert listing({"cost": 1500.0, "land": 2.5, "ids": "1, 2"}).split("\n") == [
        "  cost  1,500.00",
        "  land      2.50",
        "  ids   1, 2",
    ]
