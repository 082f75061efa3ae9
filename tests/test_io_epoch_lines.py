"""Epoch lines that miss the standard's columns."""

import re

import pytest
from observation_files import (
    CODES,
    count_true,
    epoch,
    event,
    header,
    record,
    rinex,
    saved,
    seconds_of,
)

from stecal.errors import DataWarning
from stecal.io.observations import read_observations

pytestmark = pytest.mark.filterwarnings("error::stecal.errors.DataWarning")
versions = pytest.mark.parametrize("version", [2.11, 3.04])

MANY = [f"G{number:02}" for number in range(1, 15)]
HABITS = {
    "flag a column early": (r"(\.\d{7}) ", r"\1"),
    "flag a column late": (r"(\.\d{7}) ", r"\1  "),
    "flag two columns late": (r"(\.\d{7}) ", r"\1   "),
    "count without padding": (r"(\.\d{7}  \d) +", r"\1 "),
    "three decimals": (r"(\.\d{3})\d{4} ", r"\1 "),
    "nine decimals": (r"(\.\d{7}) ", r"\g<1>00 "),
    "date without padding": (r"21 03 04 05 0(\d) +", r"21 3 4 5 \1 "),
    "other width of the year": (
        r"(20)?21 03 04",
        lambda found: "21 03 04" if found[1] else "2021 03 04",
    ),
    "blank before the list": (r"(\.\d{7}  \d +\d+)G", r"\1 G"),
    "event a column early": (r"(?m)^(>? {25}) ( +4  1)$", r"\1\2"),
}


@versions
@pytest.mark.parametrize("satellites", [MANY[:4], MANY], ids=["few", "many"])
@pytest.mark.parametrize("habit", HABITS)
def test_a_converters_habit(tmp_path, version, satellites, habit):
    body = "".join(epoch(version, second, satellites) for second in (0, 30, 60))
    body += event(version, 4, record("a note", "COMMENT")) + epoch(version, 90, satellites, flag=1)
    read = read_observations(saved(tmp_path, header(version) + re.sub(*HABITS[habit], body)))
    assert seconds_of(read) == [0, 30, 60, 90]
    assert count_true(read) == 4 * len(satellites) * len(CODES[int(version)])
    assert read[CODES[int(version)][1] + "lli"].values[:, 0].tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize("continuation", ["\n" + " " * 31, ""], ids=["shifted", "none"])
def test_long_lists_of_satellites(tmp_path, continuation):
    body = (
        epoch(2.11, 0, MANY).replace("\n" + " " * 32, continuation, 1).replace("0  0 14", "0 0 14")
    )
    assert count_true(read_observations(saved(tmp_path, header(2.11) + body))) == 14 * 7


@versions
def test_one_date_that_lost_a_digit_is_not_guessed(tmp_path, version):
    text = rinex(version).replace("01 30.0000000", "01 3.0000000")
    with pytest.warns(DataWarning, match="1 epoch.* unreadable date"):
        assert seconds_of(read_observations(saved(tmp_path, text))) == [0, 30, 60, 120, 150]


@pytest.mark.parametrize("count", [0, 3, 5])
def test_rinex_3_whose_counts_are_all_wrong(tmp_path, count):
    text = rinex(3.04).replace("  0  4\n", f"  0{count:3}\n")
    assert count_true(read_observations(saved(tmp_path, text))) == 6 * 4 * 5


def test_values_on_a_line_without_a_satellite_are_counted(tmp_path):
    text = rinex(3.04, [0]) + f"   {45:14.3f}\n" + epoch(3.04, 30)
    with pytest.warns(DataWarning, match="1 line.* name no satellite"):
        assert read_observations(saved(tmp_path, text)).dropped_corrupt_lines == 1
