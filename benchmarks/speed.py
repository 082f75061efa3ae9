"""One station-day from compressed files to calibrated slant TEC, against the peers.

Run ``python benchmarks/speed.py [folder of real data] --peers PYTHON --plain PYTHON``. The first
PYTHON has ``pytecgg==1.5.0`` and ``pygnss-tec==0.4.2`` installed, and the second stecal without its
extras, and so without Dask. Each tool runs as a whole process, in turn.
"""

import os
import sys
import tempfile
from statistics import median

from arguments import data_parser
from processes import measure
from tables import show

STECAL = """
import sys, stecal
observations, orbits, biases, systems, method = sys.argv[1:]
biases = biases if method == "published" else None
tec = stecal.calibrate(observations, orbits, systems=systems, method=method, biases=biases)
print(int(tec.stec.count()))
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
import sys, time, georinex, stecal, xarray
xarray.DataArray([0])  # its first use imports Dask, if that is installed
start = time.perf_counter()
if sys.argv[2] == "stecal":
    stecal.read_observations(sys.argv[1], systems="G")
else:
    georinex.load(sys.argv[1], use="G")
print(time.perf_counter() - start)
"""
HAS_DASK = """
import importlib.util
print("yes" if importlib.util.find_spec("dask") else "no")
"""
FILES = ("BELE*2024010*", "BRDC*2024010*", "CAS*2024010*")
CONTESTS = (
    ("G", "PyTECGg", PYTECGG, ("arc", "bayes")),
    ("GREC", "PyTECGg", PYTECGG, ("arc", "bayes")),
    ("GC", "pygnss-tec", PYGNSS, ("published",)),
)


def row(systems, tool, dask, costs, peer):
    """Medians of time and memory, and of their ratios to the peer's in the same round."""
    cells = [systems, tool, dask, costs[0].printed]
    for quantity, digits in ((0, 2), (1, 0)):
        ratios = (own[quantity] / other[quantity] for own, other in zip(costs, peer, strict=True))
        cells += [f"{median(cost[quantity] for cost in costs):.{digits}f}", f"{median(ratios):.2f}"]
    return cells


def main():
    parser = data_parser(__doc__)
    parser.add_argument("--peers", default=sys.executable, metavar="PYTHON")
    parser.add_argument("--plain", metavar="PYTHON")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    files = [next((arguments.data / "2024-010").glob(pattern)) for pattern in FILES]
    pythons = [python for python in (arguments.plain, sys.executable) if python]
    has_dask = {python: measure(HAS_DASK, python=python).printed for python in pythons}
    # An installed package has its bytecode. A checkout is to have it too, after the first round.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

    rows = []
    for systems, name, script, methods in CONTESTS:
        peer, ours = [], {(method, python): [] for method in methods for python in pythons}
        for _ in range(1 + arguments.rounds):  # the first round only warms the caches
            peer.append(measure(script, *files, systems, python=arguments.peers))
            for (method, python), costs in ours.items():
                costs.append(measure(STECAL, *files, systems, method, python=python))
        rows.append(row(systems, name, "", peer[1:], peer[1:]))
        for (method, python), costs in ours.items():
            rows.append(row(systems, f"stecal, {method}", has_dask[python], costs[1:], peer[1:]))
    header = ["Systems", "Tool", "Dask", "Values", "Seconds", "Ratio", "MB", "Ratio"]
    show("One station-day, as a whole process", header, rows)

    ours, theirs = (float(measure(READ, files[0], tool).printed) for tool in ("stecal", "georinex"))
    with tempfile.TemporaryDirectory() as empty:
        cold = os.environ | {"NUMBA_CACHE_DIR": empty}
        first = measure(STECAL, *files, "G", "bayes", environment=cold)
    rows = [
        ["Reading GPS with stecal", f"{ours:.2f}"],
        [f"Reading GPS with georinex, {theirs / ours:.0f} times as long", f"{theirs:.1f}"],
        ["First GPS run of bayes, with no cache of compiled code", f"{first.seconds:.1f}"],
    ]
    show("Reading, and the first call", ["Task", "Seconds"], rows)


if __name__ == "__main__":
    main()
