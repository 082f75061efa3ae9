"""A change of receiver or antenna numbers the epochs."""

import pytest
import xarray as xr
from observation_files import count_true, epoch, event, record, rinex, saved

from stecal.errors import DataWarning
from stecal.io.observations import observations_by_system, read_observations

pytestmark = pytest.mark.filterwarnings("error::stecal.errors.DataWarning")


def receiver(serial="1", model="TYPED RX", firmware="1.0"):
    return record(f"{serial:20}{model:20}{firmware}", "REC # / TYPE / VERS")


def antenna(serial="7", model="CHOKE RING", radome="NONE"):
    return record(f"{serial:20}{model:16}{radome}", "ANT # / TYPE")


def two_files(folder, later, seconds=(60, 90)):
    first = saved(folder, rinex(3.04, [0, 30], extra=antenna()), "first")
    return [saved(folder, rinex(3.04, seconds, extra=antenna() + later), "second"), first]


@pytest.mark.parametrize(
    ("later", "what", "attribute", "value"),
    [
        (receiver(model="OTHER RX"), "receiver", "receiver", "TYPED RX; OTHER RX"),
        (receiver(serial="2"), "receiver", "receiver_serial", "1; 2"),
        (antenna(model="PATCH"), "antenna", "antenna", f"{'CHOKE RING':16}NONE; {'PATCH':16}NONE"),
        (antenna(serial="8"), "antenna", "antenna_serial", "7; 8"),
    ],
    ids=["receiver", "receiver's serial", "antenna", "antenna's serial"],
)
def test_a_change_between_files(tmp_path, later, what, attribute, value):
    with pytest.warns(DataWarning, match=f"{what} changes at 2021-03-04 05:01:00.*new biases"):
        read = read_observations(two_files(tmp_path, later))
    assert read.receiver_number.values.tolist() == [0, 0, 1, 1]
    assert read.attrs[attribute] == value


@pytest.mark.parametrize(
    "later",
    [
        receiver(firmware="2.0"),
        receiver("0001", "Typed_Rx"),
        receiver("-Unknown-", ""),
        antenna(radome="SCIS"),
    ],
    ids=["firmware", "spelling", "placeholders", "radome"],
)
def test_what_is_no_change(tmp_path, later):
    read = read_observations(two_files(tmp_path, later))
    assert "receiver_number" not in read.coords
    assert read.receiver == "TYPED RX"


@pytest.mark.parametrize("version", [2.11, 3.04])
def test_changes_in_events_are_numbered_in_turn(tmp_path, version):
    text = rinex(version, [0, 30])
    for second, model in ((60, "OTHER RX"), (90, "TYPED RX")):
        text += event(version, 4, receiver(model=model)) + epoch(version, second)
    with pytest.warns(DataWarning, match="1 more time"):
        read = read_observations(saved(tmp_path, text))
    assert read.receiver_number.values.tolist() == [0, 0, 1, 2]
    assert read.receiver == "TYPED RX; OTHER RX; TYPED RX"
    assert count_true(read) > 0


def test_datasets_keep_their_numbers_when_split_and_joined(tmp_path):
    paths = two_files(tmp_path, receiver(serial="2"))
    with pytest.warns(DataWarning, match="receiver changes"):
        whole = read_observations(paths)
        of_files = read_observations([read_observations(path) for path in paths])
        of_systems = read_observations(list(observations_by_system(paths)))
    xr.testing.assert_identical(of_files, whole)
    xr.testing.assert_identical(of_systems.receiver_number, whole.receiver_number)
    later = read_observations(whole.isel(time=[2, 3]))
    assert ("receiver_number" in later.coords, later.receiver_serial) == (False, "2")


def test_interleaved_files_do_not_alternate(tmp_path):
    with pytest.warns(DataWarning, match="receiver changes"):
        read = read_observations(two_files(tmp_path, receiver(serial="2"), [15, 45]))
    assert read.receiver_number.values.tolist() == [0, 0, 0, 1]
    with pytest.warns(DataWarning, match="disagree on the equipment"):
        read = read_observations(two_files(tmp_path, receiver(serial="2"), [15]))
    assert "receiver_number" not in read.coords
