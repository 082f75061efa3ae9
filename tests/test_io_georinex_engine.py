import pytest
import xarray as xr
from observation_files import (
    CODES,
    count_true,
    epoch,
    event,
    header,
    record,
    rinex,
    saved,
    types,
)

from stecal.errors import DataWarning
from stecal.io.observations import read_observations

pytestmark = pytest.mark.filterwarnings("error::FutureWarning", "error::RuntimeWarning")


@pytest.mark.parametrize(
    "text",
    [
        rinex(2.11, [0, 30.001]),
        rinex(3.04, [0, 30], scale="GLO", extra=record("G   10   1 L1C", "SYS / SCALE FACTOR")),
        rinex(4.0, [0])
        + event(4.0, 4, types(4.0, CODES[3][::-1]))
        + epoch(4.0, 30, codes=CODES[3][::-1]),
    ],
    ids=["2", "3", "4, with new types"],
)
def test_both_engines_give_the_same(tmp_path, text):
    path = saved(tmp_path, text)
    xr.testing.assert_identical(read_observations(path, engine="georinex"), read_observations(path))


def test_the_loss_of_lock_digits_of_every_band_are_kept(tmp_path):
    codes = [f"{kind}{band}X" for kind in "CLS" for band in "15678"]
    satellites = [f"E{number:02}" for number in range(1, 61)]
    text = header(3.04, codes) + "".join(epoch(3.04, n, satellites, codes) for n in (0, 30))
    read = read_observations(
        saved(tmp_path, text.replace(" 7\n", "\n").replace("1 7", "117")), engine="georinex"
    )
    assert count_true(read) == 2 * 60 * 15
    assert all((read[f"L{band}Xlli"] == 1).all() for band in "15678")


@pytest.mark.skipif("use_new_combine_kwarg_defaults" not in xr.get_options(), reason="old xarray")
def test_it_does_without_xarrays_former_defaults(tmp_path):
    text = rinex(3.04, [0]) + epoch(3.04, 30, ["G05", "G09"])
    with xr.set_options(use_new_combine_kwarg_defaults=True):
        assert count_true(read_observations(saved(tmp_path, text), engine="georinex")) == 6 * 5


def test_a_number_that_is_cut_off_is_not_read(tmp_path):
    with pytest.warns(DataWarning, match="cut off"):
        read = read_observations(saved(tmp_path, rinex(3.04, [0, 30])[:-9]), engine="georinex")
    assert count_true(read) == 4 * 5
