"""What detrending and gridding cost, and how well the velocity of a wave comes back.

Run ``python benchmarks/disturbances.py``. The network of 200 stations takes about 1 GB in a
temporary folder. Times are processor time, and leave out the imports.
"""

import tempfile
import time
import warnings
from functools import partial

import numpy as np
from arguments import data_parser
from processes import measure
from tables import show

STATION_DAYS = {
    "AHUP, GPS": ("2012-302/ahup3020.12d.gz", "2012-302/ainp3020.12n.gz"),
    "BELE, four systems": ("2024-010/BELE*20240100000*", "2024-010/BRDC*20240100000*"),
}

# One calibrated day of four systems, copied to places all over the globe as a batch's results.
MAKE_NETWORK = """
import pathlib, sys
import numpy as np, stecal
from stecal.synthetic import simulate
station = simulate(0, 0, "2020-01-01", systems="GREC", truth_step=300)
result = stecal.calibrate(station.observations, station.orbits, method="arc")
result = result["stec bias arc rot roti elevation azimuth ipp_lat ipp_lon".split()]
random, look = np.random.default_rng(0), (result.elevation.values, result.azimuth.values)
for number in range(int(sys.argv[2])):
    name, place = f"S{number:03}", (random.uniform(-80, 80), random.uniform(-180, 180))
    result["ipp_lat"].values, result["ipp_lon"].values = stecal.pierce_points(*place, *look)
    result.attrs.update(station=name, day="2020-01-01", latitude=place[0], longitude=place[1])
    (folder := pathlib.Path(sys.argv[1], name)).mkdir()
    result.to_netcdf(folder / f"{name}_2020-01-01.nc", encoding={
        variable: {"zlib": True, "complevel": 1} for variable in result.data_vars
    })
"""
GRID_NETWORK = """
import sys, time, stecal
results = stecal.add_detrended_tec(stecal.open_results(sys.argv[1]))
start = time.process_time()
cells = stecal.grid(results, sys.argv[2])
print(int(cells["count"].sum()), cells["count"].size, time.process_time() - start)
"""


def processor_time(work):
    """The least of three runs."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return f"{min(times):.3f}"


def station_days(data):
    import stecal

    rows = []
    for name, files in STATION_DAYS.items():
        calibrate = partial(stecal.calibrate, *(str(data / pattern) for pattern in files))
        result = calibrate()
        steps = (
            calibrate,
            partial(stecal.add_detrended_tec, result),
            partial(stecal.add_detrended_tec, result, band=(600, 3600)),
            partial(stecal.grid, result, "roti"),
        )
        rows.append([name, *map(processor_time, steps)])
    show(
        "Seconds for a station-day",
        ["Station", "Calibrate", "Sliding fit", "Band-pass", "Grid"],
        rows,
    )


def network(stations):
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        measure(MAKE_NETWORK, folder, stations)
        for variable in ("roti", "detrended_vtec"):
            cost = measure(GRID_NETWORK, folder, variable)
            values, cells, seconds = map(float, cost.printed.split())
            rows.append(
                [
                    variable,
                    f"{values:,.0f}",
                    f"{cells:,.0f}",
                    f"{seconds:.0f}",
                    f"{cost.megabytes:.0f}",
                ]
            )
    header = ["Variable", "Values", "Cells", "Seconds", "Peak MB"]
    show(f"A global grid of a day of {stations} stations, from open_results", header, rows)


def waves():
    """Waves of 0.3 TECu and 20 minutes toward eight azimuths, over a square of side 40 km."""
    import stecal
    from stecal.synthetic import Chapman, TravellingWave, simulate

    sites = [(45.0, 10.0), (45.36, 10.0), (45.0, 10.51), (45.36, 10.51)]
    rows = []
    for speed in (100, 200, 400, 600):
        fitted, speed_errors, azimuth_errors = 0, [], []
        for azimuth in range(10, 360, 45):
            truth = Chapman() + TravellingWave(45, 10, speed=speed, azimuth=azimuth)
            run = {"start": "2020-03-20T10:00", "duration": 4 * 3600, "truth": truth}
            stations = [
                simulate(*site, name=f"S{n}", seed=azimuth + n, **run)
                for n, site in enumerate(sites)
            ]
            tracks = [stecal.prepare(one.observations, one.orbits) for one in stations]
            found = stecal.wave_velocity(tracks, band=(600, 2400)).to_dataframe()
            fitted += found.coherence.count()
            found = found.dropna()
            speed_errors += list(100 * abs(found.speed / speed - 1))
            azimuth_errors += list(abs((found.azimuth - azimuth + 180) % 360 - 180))
        close = (np.array(speed_errors) < 10) & (np.array(azimuth_errors) < 10)
        figures = 100 * close.size / fitted, 100 * close.mean()
        medians = np.median(speed_errors), np.median(azimuth_errors)
        rows.append([str(speed), *(f"{v:.0f}" for v in figures), *(f"{v:.1f}" for v in medians)])
    header = ["Speed [m/s]", "Reported [%]", "Close [%]", "Speed error [%]", "Azimuth error [°]"]
    show("Simulated waves", header, rows)


def main():
    parser = data_parser(__doc__)
    parser.add_argument("--stations", type=int, default=200, help="size of the network")
    parser.add_argument("--only", choices=("network", "station-days", "waves"))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    # The network comes first, while this process is small: a child's peak starts at its parent's.
    if options.only in (None, "network"):
        network(options.stations)
    if options.only in (None, "station-days") and options.data.is_dir():
        station_days(options.data)
    if options.only in (None, "waves"):
        waves()


if __name__ == "__main__":
    main()
