"""Accuracy and cost of the joint solution and of its maps; prints docs/network_tables.txt.

Run ``python benchmarks/network.py [folder of real data] [--only cost maps simulated real]``.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import truths
import xarray as xr
from arguments import run_parts
from processes import measure
from real_days import NETWORKS, biases_of, files_of, orbits_of, tracks_of
from tables import section, show
from thin_shell_network import ThinShellNetwork

import stecal
from stecal.ionosphere.model import SHARED
from stecal.mapping import modified_single_layer
from stecal.network._conditional import Conditional
from stecal.network._neighbours import choose_neighbours, sweep_order
from stecal.network._solution import solve
from stecal.signals import frequency, tecu_per_nanosecond

# A run of the physics model, the corner of thirty stations, and the size of the plasmasphere.
SIMULATED = {
    "South America, march-180": ("march-180", {}, 1.0),
    "South America, january-72": ("january-72", {}, 1.0),
    "East Asia, june-150": ("june-150", {"south": 0, "west": 95, "seed": 3}, 0.7),
    "Africa, march-180": ("march-180", {"south": -5, "west": 5, "seed": 4}, 1.25),
    "Australia, january-72": ("january-72", {"south": -36, "west": 115, "seed": 5}, 0.6),
}
LOWEST_DSTEC = 15.0  # degrees
GPS_SATELLITES = 32

SIMULATE = """
import sys
import numpy as np
from stecal.synthetic import Chapman, Plasmasphere, simulate
folder, count = sys.argv[1], int(sys.argv[2])
sites = np.random.default_rng(0).uniform((25, -10), (60, 40), (count, 2))
for number, site in enumerate(sites):
    station = simulate(
        *site, "2020-03-20", truth=Chapman() + Plasmasphere(), truth_step=300, name=f"S{number:03}",
        seed=number, satellite_seed=0,
    )
    station.write(f"{folder}/{number:03}")
"""
CALIBRATE = """
import glob, sys, time, stecal
folder, count, how = sys.argv[1], int(sys.argv[2]), sys.argv[3]
files = [glob.glob(f"{folder}/{number:03}/*.rnx")[0] for number in range(count)]
orbits, output = f"{folder}/000/*.sp3", f"{folder}/output-{count}"
stecal.calibrate(files[0], orbits)  # so that no way pays for the imports
start = time.process_time()
if how == "alone":
    for file in files:
        stecal.calibrate(file, orbits)
elif how == "alone, saved":
    for file in files:
        stecal.write_result(stecal.calibrate(file, orbits), f"{folder}/alone.nc")
else:
    stecal.calibrate_network(files, orbits, output=output if how == "joint, saved" else None)
print(time.process_time() - start)
"""


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def covered(errors, stds):
    """Per cent of the errors within 1.96 of their standard deviations."""
    pairs = [xr.align(error, std) for error, std in zip(errors, stds, strict=True)]
    within = sum(int((abs(error) < 1.96 * std).sum()) for error, std in pairs)
    return f"{100 * within / sum(int(error.count()) for error in errors):.0f}"


def simulated(data):
    slant_rows, map_rows = [], []
    for title, (run, corner, plasmasphere) in SIMULATED.items():
        ionosphere = truths.physics_run(data, run, plasmasphere=plasmasphere)
        sites = truths.physics_module(data)["network"](**corner)
        stations = truths.simulated_network(ionosphere, ionosphere.date, sites)
        tracks = [stecal.prepare(one.observations, one.orbits) for one in stations]
        alone = [stecal.estimate(one) for one in tracks]
        network = stecal.calibrate_network(
            [one.observations for one in stations], stations[0].orbits
        )
        joint = [network.sel(station=name) for name in sites]
        shell = ThinShellNetwork(tracks)

        solutions = [one.stec for one in joint], [one.stec for one in alone], shell.stec
        errors = [
            [x - one.truth.stec for x, one in zip(s, stations, strict=True)] for s in solutions
        ]
        means = [np.mean([rms(error) for error in own]) for own in errors]
        share = covered(errors[0], [one.stec_std for one in joint])
        slant_rows.append([title, *(f"{x:.2f}" for x in (*means, means[0] / means[1])), share])

        latitude, longitude = (
            np.arange(x.min() + 2, x.max() - 2, 2) for x in np.transpose([*sites.values()])
        )
        maps = [
            stecal.map_tec(x, latitude=latitude, longitude=longitude, step=3600)
            for x in (network, alone)
        ]
        nodes = maps[0].time.values[:, None, None], latitude[:, None], longitude
        truth = ionosphere.vertical_tec(*nodes)
        errors = [maps[0].vtec - truth, maps[1].vtec - truth, shell.vertical_tec(*nodes) - truth]
        map_rows.append(
            [title, *(f"{rms(e):.2f}" for e in errors), covered(errors[:1], [maps[0].vtec_std])]
        )
    section("simulated")
    header = [
        "Network",
        "Joint",
        "Each alone",
        "Thin shell",
        "Joint over alone",
        "Within 1.96 std, %",
    ]
    show("Mean rms error of a station's stec (TECu)", header, slant_rows)
    show("Rms error of hourly maps inside the network (TECu)", [*header[:4], header[-1]], map_rows)


def dstec(tracks, predicted):
    """The rms error of the change of slant TEC from each arc's highest point."""
    table = tracks[["elevation", "arc"]].assign(error=predicted - tracks.levelled_tec)
    table = table.reset_coords(drop=True).to_dataframe().dropna().reset_index()
    table = table[table["elevation"] > LOWEST_DSTEC]
    highest = table.groupby("arc")["elevation"].transform("idxmax")
    return rms(table["error"].values - table["error"][highest].values)


def real(data):
    dstec_rows, bias_rows = [], []
    for title, (folder, stations, inner) in NETWORKS.items():

        def solve(names, folder=folder):
            files = [files_of(data, folder, name) for name in names]
            return stecal.calibrate_network(files, orbits_of(data, folder), systems="G")

        global_map = stecal.read_ionex(biases_of(data, folder)[0])
        for name in inner.split():
            others = solve([other for other in stations.split() if other != name])
            tracks = tracks_of(data, folder, name)
            ours = stecal.predict_tec(
                others, tracks.position, tracks.time, tracks.elevation, tracks.azimuth
            )
            stated = rms(ours.stec_std.where(tracks.elevation > LOWEST_DSTEC))
            theirs = stecal.interpolate_ionex(global_map, tracks).vtec
            theirs = theirs * modified_single_layer(tracks.elevation.values)
            dstec_rows.append(
                [title, name, dstec(tracks, ours.stec), stated, dstec(tracks, theirs)]
            )

        with tempfile.TemporaryDirectory() as scratch:
            stecal.write_biases(solve(stations.split()), Path(scratch, "network.bia"))
            by_codes = {}
            for name in stations.split():
                tracks = tracks_of(data, folder, name)
                ours, theirs = (
                    stecal.add_published_biases(tracks, files).published_satellite_bias.median(
                        "time"
                    )
                    for files in (Path(scratch, "network.bia"), biases_of(data, folder))
                )
                codes = "-".join(str(tracks.signals.values[0]).split()[:2])
                by_codes.setdefault(codes, []).append(float((ours - theirs).std()))
        per_nanosecond = abs(tecu_per_nanosecond(frequency("G", 1), frequency("G", 2)))
        for codes, scatter in sorted(by_codes.items()):
            bias_rows.append(
                [title, codes, f"{len(scatter)}", f"{np.mean(scatter) / per_nanosecond:.2f}"]
            )

    dstec_rows.append(["Both", "Mean", *np.mean([row[2:] for row in dstec_rows], axis=0)])
    section("real")
    rows = [[*row[:2], *(f"{x:.2f}" for x in row[2:])] for row in dstec_rows]
    show(
        "Rms dSTEC error, GPS (TECu)",
        ["Network", "Left out", "predict_tec", "Its stec_std", "CODE's map"],
        rows,
    )
    header = ["Network", "Codes", "Stations", "Rms difference, ns"]
    show("GPS satellites' biases against CODE's, their means removed", header, bias_rows)
    chain(data)


def chain(data):
    folder, names = "2011-282", ("brus282", "cagz282", "onsa", "kely")
    files = [files_of(data, folder, name) for name in names]
    network = stecal.calibrate_network(files, orbits_of(data, folder), systems="G")
    rows = []
    for name in names:
        tracks = stecal.add_published_biases(tracks_of(data, folder, name), biases_of(data, folder))
        published = stecal.estimate(tracks, "published").stec
        joint = network.sel(station=name[:4].upper())
        levels = (joint.stec, stecal.estimate(tracks_of(data, folder, name)).stec)
        cells = [f"{float((stec - published).mean()):+.1f}" for stec in levels]
        rows.append([name[:4].upper(), *cells, f"{float(joint.stec_std.median()):.1f}"])
    section("chain")
    header = ["Station", "Joint", "Alone", "Joint stec_std"]
    show("Mean stec less that from the IGS's biases, 9 October 2011 (TECu)", header, rows)


def shared_solution_time(count):
    """Of the steps that no worker shares, on stand-in normal equations of the true sizes. [s]"""
    sine, longitude = np.random.default_rng(0).uniform((-1, -180), (1, 180), (count, 2)).T
    latitude, start = np.degrees(np.arcsin(sine)), time.process_time()
    conditionals = []
    for station, neighbours in sorted(choose_neighbours(latitude, longitude).items()):
        receivers = GPS_SATELLITES + np.sort([station, *neighbours])
        biases = np.append(np.arange(GPS_SATELLITES), receivers)
        conditionals.append(Conditional(biases, np.eye(len(SHARED) + 1 + biases.size), 1))
    ordered = time.process_time()
    solution = solve(conditionals, GPS_SATELLITES + count, sweep_order(latitude, longitude))
    for _ in solution.covariances():
        pass
    return ordered - start, time.process_time() - ordered


def cost(_):
    rows, counts = [], (10, 40)
    with tempfile.TemporaryDirectory() as folder:
        measure(SIMULATE, folder, max(counts))
        for saved in ("", ", saved"):
            seconds = {}
            for how, count in (("alone", counts[0]), *(("joint", count) for count in counts)):
                _, megabytes, printed = measure(CALIBRATE, folder, count, how + saved)
                seconds[how] = float(printed) / count
                cells = f"{seconds[how]:.2f}", f"{seconds[how] / seconds['alone']:.2f}"
                rows.append([(how + saved).capitalize(), f"{count}", *cells, f"{megabytes:.0f}"])
    section("cost")
    header = ["Solution", "Stations", "CPU s a station", "Over alone", "Peak memory, MB"]
    show("A day of GPS at 30 s from RINEX files, in one process", header, rows)
    section("shared")
    rows = [[f"{n}", *(f"{x:.1f}" for x in shared_solution_time(n))] for n in (1000, 4000)]
    header = ["Stations", "Ordering, CPU s", "One solution, CPU s"]
    show("What the stations of a global network share", header, rows)


def map_time(data):
    folder, stations, _ = NETWORKS["Europe"]
    files = [files_of(data, folder, name) for name in stations.split()]
    network = stecal.calibrate_network(files, orbits_of(data, folder), systems="G")
    start = time.process_time()
    size = " × ".join(map(str, stecal.map_tec(network).vtec.shape))
    section("maps")
    rows = [[size, f"{time.process_time() - start:.1f}"]]
    show("A day of maps at 15 minutes from seven stations in Europe", ["Values", "Seconds"], rows)


def main():
    parts = {
        "cost": cost,
        "maps": map_time,
        "simulated": simulated,
        "real": real,
    }  # cost first, while this is small
    run_parts(__doc__, parts)


if __name__ == "__main__":
    main()
