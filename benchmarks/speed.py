"""One station-day against the peers, reading against georinex, and rays against release 0.2.0.

Run ``python benchmarks/speed.py [folder of real data] --peers PYTHON --release FOLDER``. That
PYTHON has ``pytecgg==1.5.0`` and ``pygnss-tec==0.4.2`` installed, and the FOLDER holds the source
of stecal 0.2.0. Each tool runs as a whole process, in turn.
"""

import os
import resource
import sys
import tempfile
from statistics import median
from typing import NamedTuple

from arguments import data_parser
from processes import measure
from tables import section, show

STECAL = """
import sys, numpy, stecal
observations, orbits, biases, systems, method, counter = sys.argv[1:]
biases = biases if method == "published" else None
tec = stecal.calibrate(observations, orbits, systems=systems, method=method, biases=biases)
print(int(tec.stec.count()) if counter == "xarray" else numpy.isfinite(tec.stec.values).sum())
"""
FLOOR = """
import gzip, importlib.util, pathlib, subprocess, sys, scipy.linalg, scipy.special, xarray
decoder = pathlib.Path(importlib.util.find_spec("hatanaka").origin).parent / "bin" / "crx2rnx"
compact, orbits = (gzip.open(path).read() for path in sys.argv[1:3])
subprocess.run([decoder, "-"], input=compact, stdout=subprocess.DEVNULL, check=True)
"""
PYTECGG = """
import sys
from pytecgg import GNSSContext, linear_combinations, parsing, satellites, tec_calibration
observations, orbits, _, systems = sys.argv[1:]
table, position, version = parsing.read_rinex_obs(observations)
context = GNSSContext(position, "bele", version, systems=list(systems))
ephemerides = satellites.prepare_ephemeris(parsing.read_rinex_nav(orbits), context)
table = linear_combinations.calculate_linear_combinations(table, context)
places = satellites.satellite_coordinates(table["sv"], table["epoch"], ephemerides)
table = tec_calibration.extract_arcs(table, context).join(places, on=["sv", "epoch"], how="left")
table = satellites.calculate_ipp(table, context, min_elevation=10)
print(tec_calibration.calculate_tec(table, context)["stec"].drop_nans().count())
"""
PYGNSS = """
import sys, gnss_tec
settings = gnss_tec.TECConfig(constellations=sys.argv[4], min_elevation=10)
print(gnss_tec.calc_tec_from_rinex(*sys.argv[1:4], settings).collect().height)
"""
READ = """
import os, sys, georinex, stecal, xarray
xarray.DataArray([0])  # its first use imports Dask, if that is installed
start = sum(os.times()[:4])  # with the Hatanaka decoder's
if sys.argv[2] == "stecal":
    stecal.read_observations(sys.argv[1], systems="G")
else:
    georinex.load(sys.argv[1], use="G")
print(sum(os.times()[:4]) - start)
"""
FIT = """
import sys, stecal
data, folder = sys.argv[1:]
orbits, results = stecal.read_orbits(f"{data}/COD*.EPH.Z"), []
for name in ("AJAC", "BRST", "BRUX"):
    results.append(stecal.calibrate(f"{data}/{name}*", orbits, systems="G"))
    stecal.write_result(results[-1], f"{folder}/result-{name}.nc")
stecal.fit_ionosphere(results).save(f"{folder}/fit.nc")
"""
RAYS = """
import glob, sys, time, numpy as np, pymap3d, scipy.linalg, stecal
folder, source = sys.argv[1:]
random, count, place = np.random.default_rng(0), 100_000, pymap3d.geodetic2ecef(50, 5, 0)
epochs = np.datetime64("2020-10-29", "ms") + random.integers(0, 86_400_000, count)
rays = np.sort(epochs), random.uniform(5, 90, count), random.uniform(0, 360, count)
results = [stecal.read_result(path) for path in glob.glob(f"{folder}/result-*.nc")]
start = time.process_time()
if source == "results":
    stecal.predict_tec(results, place, *rays)
    print(time.process_time() - start)
else:
    fit = stecal.read_ionosphere(f"{folder}/fit.nc")
    many = fit.rays(place, *rays)
    print(time.process_time() - start)
    few = fit.rays(place, *(values[::25] for values in rays))  # too few to be interpolated
    for name in few:
        std = few["rotation_measure_std" if "rotation" in name else "stec_std"].values
        error = abs(many[name].values[::25] - few[name].values) / std
        print(name, np.sqrt(np.mean(error**2)), np.quantile(error, 0.99), error.max())
"""
FILES = ("BELE*2024010*", "BRDC*2024010*", "CAS*2024010*")
CONTESTS = (  # the last column is the share of the rounds that each gets
    ("G", "PyTECGg", PYTECGG, ("arc", "bayes"), 1),
    ("GREC", "PyTECGg", PYTECGG, ("arc", "bayes"), 0.4),
    ("GC", "pygnss-tec", PYGNSS, ("published",), 1),
)


class Run(NamedTuple):
    processor: float  # seconds of all its threads and children
    wall: float
    megabytes: float
    printed: str


def run(script, *arguments, **options):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    cost = measure(script, *arguments, **options)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    processor = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return Run(processor, cost.seconds, cost.megabytes, cost.printed)


def ratio(runs, peer, quantity):
    """The median over the rounds."""
    pairs = zip(runs, peer, strict=True)
    return (
        f"{median(getattr(own, quantity) / getattr(other, quantity) for own, other in pairs):.2f}"
    )


def row(systems, tool, runs, peer):
    seconds, megabytes = (
        median(one.processor for one in runs),
        median(one.megabytes for one in runs),
    )
    cells = [systems, tool, runs[0].printed, f"{seconds:.2f}", ratio(runs, peer, "processor")]
    return [*cells, ratio(runs, peer, "wall"), f"{megabytes:.0f}", ratio(runs, peer, "megabytes")]


def station_day(files, peers, rounds):
    run(PYTECGG, *files, "G", python=peers)  # These only warm the caches.
    run(PYGNSS, *files, "GC", python=peers)
    run(STECAL, *files, "G", "bayes", "xarray")
    rows = []
    for systems, name, script, methods, share in CONTESTS:
        peer, ours = [], {(m, counter): [] for m in methods for counter in ("numpy", "xarray")}
        floor = []
        for _ in range(max(round(share * rounds), 1)):
            peer.append(run(script, *files, systems, python=peers))
            if systems == "G":
                floor.append(run(FLOOR, *files))
            for choices, runs in ours.items():
                runs.append(run(STECAL, *files, systems, *choices))
        rows.append(row(systems, name, peer, peer))
        for (method, counter), runs in ours.items():
            tool = f"stecal, {method}{' + Dask' if counter == 'xarray' else ''}"
            rows.append(row(systems, tool, runs, peer))
        if floor:
            rows.append(row(systems, "libraries and unpacking", floor, peer))
    header = ["Systems", "Tool", "Values", "CPU s", "Ratio", "Wall ratio", "MB", "Ratio"]
    show("One station-day, as a whole process", header, rows)


def reading(path):
    ours, theirs = (float(measure(READ, path, tool).printed) for tool in ("stecal", "georinex"))
    rows = [
        ["stecal", f"{ours:.2f}"],
        [f"georinex, {theirs / ours:.0f} times as long", f"{theirs:.1f}"],
    ]
    show("Reading the day's GPS observations", ["Reader", "CPU s"], rows)


def rays(data, release):
    with tempfile.TemporaryDirectory() as folder:
        measure(FIT, data / "2020-303", folder)
        earlier = os.environ | {"PYTHONPATH": release, "PYTHONSAFEPATH": "1"}
        before = float(measure(RAYS, folder, "results", environment=earlier).printed)
        now, *errors = measure(RAYS, folder, "fit").printed.splitlines()
    rows = [
        ["Release 0.2.0, from the results", f"{before:.1f}", "1.00"],
        ["From the saved fit", f"{float(now):.1f}", f"{float(now) / before:.2f}"],
    ]
    show("100,000 rays", ["Call", "CPU s", "Ratio"], rows)
    rows = [
        [f"``{name}``", *(f"{float(share):.1%}" for share in shares)]
        for name, *shares in map(str.split, errors)
    ]
    header = ["Variable", "Rms", "99th percentile", "Greatest"]
    show("What interpolation changes in 4,000 of them, as a share of the std", header, rows)


def main():
    parser = data_parser(__doc__)
    parser.add_argument("--peers", default=sys.executable, metavar="PYTHON")
    parser.add_argument("--release", required=True, metavar="FOLDER")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--only", choices=("day", "reading", "rays"))
    arguments = parser.parse_args()
    files = [next((arguments.data / "2024-010").glob(pattern)) for pattern in FILES]
    # An installed package has its bytecode. A checkout is to have it too, after the first run.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    parts = {
        "day": lambda: station_day(files, arguments.peers, arguments.rounds),
        "reading": lambda: reading(files[0]),
        "rays": lambda: rays(arguments.data, arguments.release),
    }
    for name in [arguments.only] if arguments.only else parts:
        section(name)
        parts[name]()
    section("end")


if __name__ == "__main__":
    main()
