import numpy as np
import pytest
import xarray as xr
from bias_files import ionex, ionex_biases, sinex, table
from orbit_files import saved

from stecal.errors import DataWarning, InputError
from stecal.io.biases import read_biases

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::stecal.errors.DataWarning")

ROWS = [("G01", "", "C1C-C2W", -7.5), ("G", "ABCD00XYZ", "C1W", 2.0), ("R03", "abcd", "C1-C2", 1.0)]


@pytest.fixture
def read(tmp_path):
    return lambda *texts: read_biases(saved(tmp_path, *texts))


def rows(biases):
    names = ("sv", "station", "first", "second", "value")
    return list(zip(*(biases[f"bias_{name}"].values.tolist() for name in names), strict=True))


def span(biases):
    return [str(biases[name].values[0])[:10] for name in ("bias_start", "bias_end")]


def test_bias_sinex(read):
    text = sinex(*ROWS, ("G01", "", "L1C", 0.4), ("E", "ABCD", "C1C-C5Q", 9.0))
    biases = read(text.replace("DSB  E", "ISB  E").replace("      -7.5000", "-.7500000E+01"))
    assert rows(biases) == [
        ("G01", "", "C1C", "C2W", -7.5),
        ("G", "ABCD00XYZ", "C1W", "", 2.0),
        ("R03", "ABCD", "C1", "C2", 1.0),
    ]
    assert span(biases) == ["2020-01-01", "2020-01-02"]
    assert (biases.bias_std == 0.03).all()


@pytest.mark.parametrize(
    ("written", "days"),
    [
        ("20:060:00000 20:061:86400", ["2020-02-29", "2020-03-02"]),
        ("0000:000:00000 0000:000:00000", ["1980-01-01", "2200-01-01"]),
    ],
)
def test_short_and_open_spans(read, written, days):
    assert span(read(sinex(*ROWS, span=written))) == days


@pytest.mark.parametrize(
    ("period", "length", "days"),
    [
        ("YEAR 2019, MONTH 12", "MONTHLY", ["2019-12-01", "2020-01-01"]),
        ("YEAR-MONTH 04-02", "MONTHLY", ["2004-02-01", "2004-03-01"]),
        ("ENDING DAY 031, 2020", "30-DAY", ["2020-01-02", "2020-03-02"]),
        ("ENDING D031, 2020", "30-DAY", ["2020-01-02", "2020-03-02"]),
    ],
)
def test_dcb_tables(read, period, length, days):
    listed = [("G01", "", 1.5), (" 2", "", -1.0), ("R", "ABCD 12345M001", -13.8), ("", "WXYZ", 3.0)]
    biases = read(table("P1-C1", *listed, period=period, length=length))
    assert rows(biases) == [
        ("G01", "", "P1", "C1", 1.5),
        ("G02", "", "P1", "C1", -1.0),
        ("R", "ABCD", "P1", "C1", -13.8),
        ("G", "WXYZ", "P1", "C1", 3.0),
    ]
    assert span(biases) == days


def test_an_undated_table_warns(read):
    with pytest.warns(DataWarning, match="any date"):
        read(table("P1-P2", ("G01", "", 1.5), period=""))


def test_ionex_headers_and_the_codes_that_their_comments_name(read):
    listed = [("01", "", -7.5), ("E02", "", 1.0), ("G", "ABCD 12345M001", 5.0), ("", "wxyz", 3.0)]
    comments = ["GALILEO: C1X-C5X", "ABCD 12345M001 (G): C1C-C2W"]
    biases = read(
        ionex_biases(*listed, comments=[f"Reference observables for {c}" for c in comments])
    )
    assert rows(biases) == [
        ("G01", "", "P1", "P2", -7.5),
        ("E02", "", "C1X", "C5X", 1.0),
        ("G", "ABCD", "C1C", "C2W", 5.0),
        ("G", "WXYZ", "P1", "P2", 3.0),
    ]
    assert span(biases) == ["2020-01-01", "2020-01-02"]


def test_one_bias_written_against_both_bands_is_no_differential_bias(read):
    real = [(f"G0{n}", "", code, n * k) for n in range(3) for code, k in (("C1W", 1), ("C2W", 1.6))]
    clock = [("G", name, code, 5.0) for name in ("ABCD", "WXYZ") for code in ("C1W", "C2W")]
    biases = read(sinex(*real, *clock))
    assert (biases.sizes["bias"], biases.dropped_placeholder_records) == (6, 4)
    assert (biases.bias_station == "").all()


@pytest.mark.parametrize(
    "text",
    [
        sinex(*ROWS)[:-40],
        sinex(*ROWS).replace("1.0000", "1.0x00"),
        sinex(*ROWS[:2], (*ROWS[2], "2020:401:00000 2020:402:00000")),
        table("P1-P2", ("G01", "", 1.5), ("G02", "", 2.5), ("G03", "", 12.345))[:-15],
    ],
)
def test_a_damaged_line_is_left_out_with_a_warning(read, text):
    with pytest.warns(DataWarning, match="left out 1 biases"):
        assert read(text).sizes["bias"] == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ionex({"2020-01-01": 1}), "no code biases"),
        (sinex(("G01", "", "L1C", 0.4)), "no usable code bias"),
        (sinex()[:30], "cut off"),
        (table("LC", ("G01", "", 1.5)), "no table"),
    ],
)
def test_refusals(read, text, cause):
    with pytest.raises(InputError, match=f"file0.*{cause}"):
        read(text)


def test_several_files_are_told_apart_and_survive_netcdf(read, tmp_path):
    biases = read(sinex(*ROWS), table("P1-P2", ("G01", "", 1.5)))
    assert (biases.bias_file.values.tolist(), biases.bias_files) == ([0, 0, 0, 1], "file0\nfile1")
    biases.to_netcdf(tmp_path / "biases.nc")
    assert rows(xr.load_dataset(tmp_path / "biases.nc")) == rows(biases)


def test_real_products_are_read_whole_and_average_zero_over_gps(shared):
    patterns = ("*/*.DCB*", "*/*.BIA*", "*/*.BSX*", "*/*.bia", "*/[cij][ogp][dsl]g*i.*", "*/*INX*")
    paths = [path for pattern in patterns for path in (shared / "data").glob(pattern)]
    assert len(paths) > 20
    for path in paths:
        biases = read_biases(path)
        assert biases.dropped_malformed_records == 0
        main = [
            value
            for sv, station, first, second, value in rows(biases)
            if sv[0] == "G" and not station and (first, second) in (("P1", "P2"), ("C1W", "C2W"))
        ]
        assert abs(np.sum(main)) < 3


@pytest.mark.parametrize("owner", ["ABCD", "ABCD XY001-100", "ABCD12345M001", "ABCD 1 2", "ABCD ?"])
def test_anything_may_stand_for_a_stations_number(tmp_path, owner):
    biases = read_biases(saved(tmp_path, ionex_biases(("G", owner, 4.25))))
    assert (biases.bias_station.item(), biases.bias_value.item()) == ("ABCD", 4.25)
