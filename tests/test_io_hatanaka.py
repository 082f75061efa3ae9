"""Compact RINEX that the decoder does not take as it is."""

import hatanaka
import pytest
from observation_files import CODES, count_true, epoch, event, record, rinex, saved

from stecal.errors import DataWarning, InputError
from stecal.io.observations import read_observations

pytestmark = pytest.mark.filterwarnings("error::stecal.errors.DataWarning")


def compact_lines(version):
    text = rinex(version, [0, 30]) + event(version, 4, record("a note", "COMMENT"))
    text += epoch(version, 60) + epoch(version, 90, ["G05"]) + epoch(version, 120)
    return hatanaka.rnx2crx(text.encode()).decode().splitlines(keepends=True)


def values_read(folder, lines):
    return count_true(read_observations(saved(folder, "".join(lines))))


@pytest.mark.parametrize("version", [2.11, 3.04])
@pytest.mark.parametrize("tail", ["\n", " \r\n", "\n" * 6, "\n" * 50, "\n  "])
def test_blank_lines_at_the_end(tmp_path, version, tail):
    assert values_read(tmp_path, [*compact_lines(version), tail]) == 17 * len(CODES[int(version)])


@pytest.mark.parametrize("version", [2.11, 3.04])
def test_blank_lines_after_the_header_and_between_epochs_and_files(tmp_path, version):
    lines = compact_lines(version)
    body = 1 + next(n for n, line in enumerate(lines) if "END OF HEADER" in line)
    lines = [*lines[:body], "\n", *lines[body:-6], "\n\n", *lines[-6:], "\n"]
    later = hatanaka.rnx2crx(rinex(version, [150]).encode()).decode()
    assert values_read(tmp_path, [*lines, later]) == 21 * len(CODES[int(version)])


def as_version_3_1(clock):
    lines = compact_lines(4.0)
    return ["3.1" + lines[0][3:], *(clock + line if line == "\n" else line for line in lines[1:])]


@pytest.mark.parametrize("clock", ["", " 01234", "3&123456789 01234"])
def test_version_3_1_with_picoseconds(tmp_path, clock):
    assert values_read(tmp_path, as_version_3_1(clock)) == 17 * 5


def test_version_3_1_that_is_cut_off(tmp_path):
    with pytest.warns(DataWarning, match="cut off"):
        assert values_read(tmp_path, "".join(as_version_3_1(" 01234"))[:-9]) == 13 * 5


def test_a_later_version_is_not_called_damaged(tmp_path):
    with pytest.raises(InputError, match=r"typed\.obs is Compact RINEX 4\.0; .* Convert it"):
        values_read(tmp_path, "4.0" + "".join(compact_lines(4.0))[3:])
