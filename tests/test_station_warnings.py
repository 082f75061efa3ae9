"""Warnings of many stations are given once for each kind."""

import pytest

import stecal
from stecal.core.datasets import warn
from stecal.core.station_warnings import merged_warnings, warn_by_kind


def given(messages, **options):
    with pytest.warns(stecal.DataWarning) as caught:
        warn_by_kind(messages, **options)
    return [str(warning.message) for warning in caught]


def test_texts_that_differ_in_names_and_figures_are_one_warning():
    lost, orbits = given(
        [
            ("BBBB", "bbbb0010.20o: 7 observations of GLONASS R06, R10 were dropped."),
            ("AAAA", "a.rnx, b.rnx and 2 more: 1,200 observations of GPS G01 were dropped."),
            ("AAAA", "AAAA: no orbits of Galileo."),
            ("CCCC", "no orbits of Galileo."),
        ],
        kept_in="the table",
    )
    assert lost.startswith("AAAA, BBBB: a.rnx") and "This is AAAA's" in lost and "the table" in lost
    assert orbits == "AAAA, CCCC: no orbits of Galileo."


def test_other_causes_stay_apart_and_a_long_list_is_cut():
    messages = [(f"S{n:03}", "Left out. The file is empty.") for n in range(40)]
    many, one = given([*messages, ("T000", "Left out. The file has no phases.")])
    assert "S029 and 10 more: Left out" in many and one.startswith("T000: ")


def test_a_merged_warning_points_at_the_line_that_called():
    with pytest.warns(stecal.DataWarning, match="AAAA: Mind the gap") as caught:
        merged_warnings()(warn)("AAAA: Mind the gap.")
    assert [warning.filename for warning in caught] == [__file__]
