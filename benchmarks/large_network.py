"""A global network, from RINEX files to an IONEX file that RTKLIB reads, on two Dask workers.

Run ``python benchmarks/large_network.py [--stations 1000] [--hours 24] [--folder FOLDER]``. It
prints docs/large_network_tables.txt, and needs ``rnx2rtkp`` and 2 MB of disk for each station.
Simulated files that are in the folder already are used again.
"""

import argparse
import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from processes import measure
from tables import section, show

START, INTERVAL, WORKERS = "2020-01-01", 300, 2
GRID = {"latitude": np.arange(87.5, -88, -2.5), "longitude": np.arange(-180, 181, 5), "step": 3600}
BANDS = {"Globe": (0, 90), "Within 30°": (0, 30), "30° to 60°": (30, 60), "Beyond 60°": (60, 90)}
ROVERS = ((-10, -50), (5, 20), (20, 110), (45, 10), (-35, 150), (40, -175))


def sky():
    from stecal.synthetic import NeQuick, Plasmasphere

    return NeQuick(100, month=1, threads=1) + Plasmasphere()


def in_own_process(function, *arguments):
    """Each has its own peak of memory, which would otherwise start at that of the one before."""
    script = (
        f"import json, sys; sys.path.insert(0, {str(Path(__file__).parent)!r})\n"
        f"from large_network import {function.__name__} as function\n"
        "print(json.dumps(function(*json.loads(sys.argv[1]))))"
    )
    return json.loads(measure(script, json.dumps(arguments)).printed)


def files_of(folder, count):
    return [f"{folder}/rinex/{number:04}_{START}.rnx" for number in range(count)]


def simulate_stations(folder, count, hours):
    """At random over the whole globe, so that the first quarter is a global network too."""
    from stecal.synthetic import simulate

    sine, east = np.random.default_rng(0).uniform((-1, -180), (1, 180), (count, 2)).T
    options = {"duration": 3600 * hours, "interval": INTERVAL, "truth_step": INTERVAL}
    options |= {"truth": sky(), "satellite_seed": 0}
    for number, file in enumerate(files_of(folder, count)):
        if not Path(file).exists():
            site = np.degrees(np.arcsin(sine[number])), east[number]
            station = simulate(*site, START, name=f"{number:04}", seed=number, **options)
            station.write(f"{folder}/rinex")[1].replace(f"{folder}/orbits.sp3")


def cost_of(work):
    """Its value, and: wall and CPU seconds, the caller's peak so far, and the cluster's, in MB."""

    def usage():
        return [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]

    start, before = time.perf_counter(), usage()
    value, after = work(), usage()
    seconds = [sum(one.ru_utime + one.ru_stime for one in both) for both in (before, after)]
    peaks = [one.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6 for one in after]
    return value, [time.perf_counter() - start, seconds[1] - seconds[0], *peaks]


def solve_alone(folder, count):
    import stecal

    inputs = files_of(folder, count), f"{folder}/orbits.sp3"
    shutil.rmtree(output := f"{folder}/alone", ignore_errors=True)
    return cost_of(lambda: stecal.calibrate_many(*inputs, output, workers=WORKERS))[1]


def solve_jointly(folder, count):
    import stecal

    inputs, costs = (files_of(folder, count), f"{folder}/orbits.sp3"), {}
    options = {"output": f"{folder}/joint-{count}", "workers": WORKERS}
    shutil.rmtree(options["output"], ignore_errors=True)
    _, costs["calibrate_network"] = cost_of(lambda: stecal.calibrate_network(*inputs, **options))
    fitted, costs["fit_ionosphere"] = cost_of(lambda: stecal.fit_ionosphere(*inputs, **options))
    ionex = f"{folder}/joint-{count}.20i"
    _, costs["map, write_ionex"] = cost_of(lambda: stecal.write_ionex(fitted.map(**GRID), ionex))
    return costs, int((fitted.results.network_stations == 1).sum())


def true_map(maps):
    """A map's times are UT, and its latitudes geocentric."""
    from stecal.timescales import to_gps

    gps, north = to_gps(maps.time.values, "UTC"), maps.latitude.values
    geodetic = north + 0.18 * np.sin(np.radians(2 * north))  # at 450 km
    return sky().vertical_tec(gps[:, None, None], geodetic[:, None], maps.longitude.values)


def map_errors(folder, count):
    """Of the file, as it is read back."""
    import stecal

    maps = stecal.read_ionex(f"{folder}/joint-{count}.20i")
    error, north, rows = maps.vtec - true_map(maps), maps.latitude.values, []
    for band, (low, high) in BANDS.items():
        area = np.cos(np.radians(maps.latitude)) * ((abs(north) >= low) & (abs(north) < high))
        values = maps.vtec, error, error**2, maps.vtec_std**2, abs(error) < 1.96 * maps.vtec_std
        mean, bias, square, variance, within = (float(x.weighted(area).mean()) for x in values)
        cells = f"{mean:.1f} {bias:+.2f} {square**0.5:.2f} {variance**0.5:.2f} {100 * within:.0f}"
        rows.append([str(count), band, *cells.split()])
    return rows


def position_errors(folder, count):
    """The rms error of RTKLIB's fixes from one noiseless code, with each map and without. [m]"""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    import orbit_files

    import stecal
    from stecal.synthetic import Errors, simulate

    maps = stecal.read_ionex(f"{folder}/joint-{count}.20i").isel(time=slice(4))
    stecal.write_ionex(maps.assign(vtec=maps.vtec.copy(data=true_map(maps))), f"{folder}/true.20i")
    orbits = [replace(orbit, clock=0, eccentricity=0) for orbit in orbit_files.constellation()]
    navigation = Path(folder, "brdc.20n")
    records = [orbit.record(second) for orbit in orbits for second in (0, 7200, 14400)]
    navigation.write_text(orbit_files.navigation(records))
    errors = Errors(code_noise=0, multipath=0, satellite_bias=0, receiver_bias=0, drift=0, slips=0)
    options = {"duration": 7200, "interval": 600, "errors": errors, "orbits": navigation}
    corrections = {"None": "", "The network's": f"joint-{count}.20i", "The truth's": "true.20i"}
    misses = {name: [] for name in corrections}
    for place in ROVERS:
        rover = simulate(*place, f"{START}T00:30", truth=sky(), **options)
        (observations,), _ = rover.write(folder)
        for name, file in corrections.items():
            use = "ionex-tec" if file else "off"
            settings = f"pos1-ionoopt={use}\npos1-tropopt=saas\nfile-ionofile={file}\n"
            Path(folder, "settings").write_text(settings)
            command = ["rnx2rtkp", "-k", "settings", "-p", "0", "-e", observations.name, "brdc.20n"]
            run = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
            fixes = np.loadtxt(run.stdout.splitlines(), comments="%", usecols=(2, 3, 4), ndmin=2)
            misses[name] += np.linalg.norm(fixes - rover.observations.position, axis=1).tolist()
    return [
        [name, str(len(x)), f"{np.mean(np.square(x)) ** 0.5:.2f}"] for name, x in misses.items()
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=1000)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--folder", type=Path, help="keep the files here")
    options = parser.parse_args()
    most, fewer = options.stations, options.stations // 4
    with tempfile.TemporaryDirectory() as scratch:
        folder, costs, errors = str((options.folder or Path(scratch)).absolute()), [], []
        in_own_process(simulate_stations, folder, most, options.hours)
        costs.append((fewer, "calibrate_many", in_own_process(solve_alone, folder, fewer)))
        for count in (fewer, most):
            steps, apart = in_own_process(solve_jointly, folder, count)
            costs += [(count, step, cost) for step, cost in steps.items()]
            errors += in_own_process(map_errors, folder, count)
            print(f"{apart} of {count} stations were set apart.", file=sys.stderr)
        fixes = in_own_process(position_errors, folder, most)
    section("cost")
    show(
        f"{options.hours:g} hours of GPS at {INTERVAL} s, from files to a folder, on two workers",
        ["Stations", "Step", "Wall, s", "CPU, s", "Caller's peak, MB", "Cluster's largest, MB"],
        [[str(count), step, *(f"{x:.0f}" for x in cost)] for count, step, cost in costs],
    )
    section("map")
    header = ["Stations", "Latitudes", "Mean", "Mean error", "Rms error", "Rms std", "Within, %"]
    show("The IONEX file against the truth, weighted by area (TECu)", header, errors)
    show("Single-frequency positions by rnx2rtkp", ["Map", "Fixes", "Rms error, m"], fixes)
    section("end")


if __name__ == "__main__":
    main()
