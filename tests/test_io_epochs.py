import numpy as np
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

pytestmark = [
    pytest.mark.filterwarnings("error::stecal.errors.DataWarning"),
    pytest.mark.parametrize("version", [2.11, 3.04]),
]


def around(version, middle):
    """A file with something between its epochs at 60 s and at 120 s."""
    return rinex(version, [0, 30, 60]) + middle + epoch(version, 120) + epoch(version, 150)


def test_many_satellites_and_types(tmp_path, version):
    satellites = [f"{system}{number:02}" for system in "EGR" for number in range(1, 41)]
    codes = [f"{kind}{band}" + "X" * (version > 3) for kind in "CLDSP" for band in "125678"]
    text = header(version, codes) + epoch(version, 0, satellites, codes)
    assert count_true(read_observations(saved(tmp_path, text))) == 120 * 30


@pytest.mark.parametrize("second", [None, 75])
@pytest.mark.parametrize("flag", [3, 4, 5])
def test_events_hold_no_observations(tmp_path, version, flag, second):
    lookalike = record(epoch(version, 90).splitlines()[0], "COMMENT")
    text = around(version, event(version, flag, lookalike + record("SITE", "MARKER NAME"), second))
    assert seconds_of(read_observations(saved(tmp_path, text))) == [0, 30, 60, 120, 150]


def test_slip_records_are_no_observations(tmp_path, version):
    text = around(version, epoch(version, 60, flag=6, value=lambda *_: 1.0))
    assert count_true(read_observations(saved(tmp_path, text))) == 5 * 4 * len(CODES[int(version)])


def test_a_moving_antenna_is_warned_of(tmp_path, version):
    with pytest.warns(DataWarning, match="antenna moves"):
        assert read_observations(saved(tmp_path, around(version, event(version, 2)))).time.size == 5


def test_a_power_failure_is_a_loss_of_lock(tmp_path, version):
    read = read_observations(saved(tmp_path, around(version, epoch(version, 90, flag=1))))
    lli = read[CODES[int(version)][1] + "lli"]
    assert lli.values.tolist() == [[int(second == 90)] * 4 for second in seconds_of(read)]


def test_epochs_off_the_second_are_kept_as_written(tmp_path, version):
    seconds = [0.0000001, 29.999, 59.998, 90.5]
    assert seconds_of(read_observations(saved(tmp_path, rinex(version, seconds)))) == seconds


@pytest.mark.parametrize(("scale", "lag"), [("GLO", 18), ("BDT", 14), ("GAL", 0)])
def test_time_tags_become_gps_time(tmp_path, version, scale, lag):
    read = read_observations(saved(tmp_path, rinex(version, [0, 30], scale=scale)))
    assert seconds_of(read) == [lag, 30 + lag]


def test_a_leap_second_keeps_its_place(tmp_path, version):
    text = rinex(version, [1, 2, 3], scale="GLO").replace("  2021    03", "  2016    12")
    century = "20" * (version > 3)
    tags = ["16 12 31 23 59 59", "16 12 31 23 59 60", "17 01 01 00 00  0"]
    for second, tag in enumerate(tags, 1):
        text = text.replace(f"{century}21 03 04 05 00  {second}", century + tag)
    time = read_observations(saved(tmp_path, text)).time.values
    np.testing.assert_array_equal(time, np.datetime64("2017-01-01T00:00:16") + np.arange(3))


def without_line(number):
    return lambda text: "".join(t for n, t in enumerate(text.splitlines(True)) if n != number)


FAULTS = {
    "lost line": (without_line(2), "corrupt_epochs"),
    "doubled line": (lambda text: text + text.splitlines(True)[1], "corrupt_epochs"),
    "hole": (lambda text: text[:-40] + "\0" * 300 + text[-3:], "corrupt_epochs"),
    "month 13": (lambda text: text.replace(" 03 04", " 13 04"), "corrupt_epochs"),
    "letter in date": (lambda text: text.replace(" 03 04", " 03 O4"), "corrupt_epochs"),
    "flag 9": (lambda text: text.replace("  0  4", "  9  4"), "corrupt_epochs"),
    "flag 4": (lambda text: text.replace("  0  4", "  4  4"), "corrupt_lines"),
    "wrong year": (lambda text: text.replace("21 03 04", "71 03 04"), "misdated_epochs"),
    "wrong hour": (lambda text: text.replace("04 05 01", "04 06 01"), "misdated_epochs"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_costs_its_own_epoch(tmp_path, version, fault):
    spoil, reason = FAULTS[fault]
    with pytest.warns(DataWarning, match="typed.obs is read in part"):
        read = read_observations(saved(tmp_path, around(version, spoil(epoch(version, 90)))))
    assert seconds_of(read) == [0, 30, 60, 120, 150]
    assert count_true(read) == 5 * 4 * len(CODES[int(version)])
    assert read.attrs[f"dropped_{reason}"] > 0


@pytest.mark.parametrize("seconds", [[-4e7, 0, 30, 60], [-7200, 0, 30, 60], [0, 30, 60, 2e5]])
def test_a_wrong_date_at_either_end(tmp_path, version, seconds):
    with pytest.warns(DataWarning, match="date that does not fit"):
        assert seconds_of(read_observations(saved(tmp_path, rinex(version, seconds)))) == [
            0,
            30,
            60,
        ]


def test_gaps_and_disorder_are_no_faults(tmp_path, version):
    seconds = [0, 60, 30, 90, 5000, 9000, 9030, 20000]
    assert seconds_of(read_observations(saved(tmp_path, rinex(version, seconds)))) == sorted(
        seconds
    )


@pytest.mark.parametrize("lost", [*range(2, 20), 60, 150])
def test_a_line_cut_within_a_number_is_never_read(tmp_path, version, lost):
    with pytest.warns(DataWarning, match="cut off"):
        read = read_observations(saved(tmp_path, rinex(version, [0, 30])[:-lost]))
    assert seconds_of(read) == [0]
    assert read.dropped_cut_off_epochs == 1
