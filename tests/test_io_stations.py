import pytest
from observation_files import POSITION

from stecal.errors import InputError
from stecal.io._rinex.stations import Station, name_from_file, one_station

pytestmark = pytest.mark.filterwarnings("error")


def merged(*stations):
    return one_station((f"file{number}", station) for number, station in enumerate(stations))


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (("site", "SITE"), "site"),
        (("SITE", "SITE00BEL"), "SITE00BEL"),
        (("SITE on the hill", "SITE00BEL", "SITE"), "SITE00BEL"),
        (("", "-Unknown-", "SITE"), "SITE"),
    ],
)
def test_spellings_of_one_name(names, expected):
    assert merged(*map(Station, names)).name == expected


@pytest.mark.parametrize(
    "names",
    [("SITE", "SITF"), ("SITE00BEL", "SITE", "SITE01BEL"), ("BASE 1", "BASE 2"), ("UPC1", "UPC10")],
)
def test_two_names_are_two_stations(names):
    with pytest.raises(InputError, match=f"{names[0]!r} in file0 and {names[-1]!r}"):
        merged(*map(Station, names))


def test_two_places_are_two_stations():
    with pytest.raises(InputError, match="614 km apart"):
        merged(Station("", POSITION), Station("", (POSITION[0], -POSITION[1], POSITION[2])))


def test_a_real_position_is_preferred_to_zeros():
    zero = Station("SITE", (0.0, 0.0, 0.0))
    assert merged(zero, Station("SITE", POSITION)).position == POSITION
    assert merged(Station("SITE"), zero).position == zero.position


def test_names_from_files():
    names = ("SITE00BEL_R_20210630000_01D_30S_MO.crx.gz", "a.zip:site063a15.21d", "rover.21o")
    assert [name_from_file(name) for name in names] == ["SITE00BEL", "SITE", ""]
