"""Throughput, speed-up and memory of calibrate_many, and the step that it leaves at midnight.

Every run is a whole process with its own local cluster, as a user would start it.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from arguments import data_parser

from stecal.batch import open_results
from stecal.io._products.sp3_writer import format_sp3
from stecal.orbits import orbit_satellites, satellite_positions
from stecal.synthetic import simulate

RUN = """
import json, sys
from stecal.batch import calibrate_many
summary = calibrate_many(**json.loads(sys.argv[1]), progress=False)
assert not (summary.outcome == "failed").any(), summary.cause.tolist()
"""
START = np.datetime64("2020-01-01", "ns")
YEAR_OF_A_NETWORK = 500 * 365


def run(folder, observations, orbits, **options):
    """The output, wall time [s], and peak memory [MB] of client, scheduler and largest worker."""
    output = Path(tempfile.mkdtemp(dir=folder))
    arguments = {"observations": observations, "orbits": orbits, "output": output} | options
    start = time.perf_counter()
    process = psutil.Popen([sys.executable, "-c", RUN, json.dumps(arguments, default=str)])
    peaks = np.zeros(3)
    while process.poll() is None:
        with suppress(psutil.Error):
            hosts = process.children()
            levels = [[process], hosts, [worker for host in hosts for worker in host.children()]]
            now = [max((one.memory_info().rss for one in level), default=0) for level in levels]
            peaks = np.maximum(peaks, now)
        time.sleep(0.05)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, "calibrate_many")
    return output, time.perf_counter() - start, peaks / 1e6


def midnight_steps(output):
    """How far each arc jumps at midnight, beyond the change of its phase. [TECu]"""
    tec = open_results(output)[["stec", "rot"]].compute()
    minutes = tec.time.diff("time") / np.timedelta64(1, "m")
    day = tec.time.dt.floor("D")
    midnights = tec.time[1:][(day.diff("time") > np.timedelta64(0, "s")).values]
    jumps = (tec.stec.diff("time") - tec.rot * minutes).sel(time=midnights).values
    return np.abs(jumps[np.isfinite(jumps)])


def throughput(folder, data, stations, options):
    observations = [data / f"2020-001/{name}*" for name in stations]
    orbits = data / "2020-001/COD*"
    seconds = {}
    for workers in (1, 2):
        output, seconds[workers], _ = run(folder, observations, orbits, workers=workers, **options)
    files = sorted(output.glob("*/*.nc"))
    print(f"{len(files)} real station-days of GPS and GLONASS at 30 s")
    for workers, spent in seconds.items():
        rate = 3600 * len(files) / spent / workers
        print(f"  {workers} worker(s): {spent:.1f} s, {rate:.0f} station-days an hour a core")
    print(f"  speed-up on two workers, start-up included: {seconds[1] / seconds[2]:.2f}")
    size = np.mean([file.stat().st_size for file in files])
    hours = YEAR_OF_A_NETWORK * seconds[1] / len(files) / 3600
    terabytes = YEAR_OF_A_NETWORK * size / 1e12
    print(f"  a year of 500 stations: {hours:.0f} core-hours, {terabytes:.2f} TB of results")
    steps = midnight_steps(output)
    median, high = np.percentile(steps, [50, 95])
    print(f"  step at midnight, {steps.size} arcs: median {median:.2f}, 95% {high:.2f} TECu")


def simulated_days(folder, days, interval):
    """Daily files of observations and orbits."""
    station = simulate(-35, -58, START, duration=days * 86400, interval=interval, truth_step=300)
    observations, _ = station.write(folder, daily=True)
    sv = np.array(orbit_satellites(station.orbits))
    orbits = [folder / f"orbit_{day}.sp3" for day in range(days)]
    for day, path in enumerate(orbits):
        epochs = START + (96 * day + np.arange(96)) * np.timedelta64(15, "m")
        path.write_bytes(format_sp3(epochs, sv, satellite_positions(station.orbits, epochs, sv)))
    return observations, orbits


def memory(folder, lengths, interval, options):
    observations, orbits = simulated_days(folder, max(lengths), interval)
    print(f"One simulated GPS station at {interval:g} s, two workers: peak memory")
    for days in lengths:
        output, spent, peaks = run(folder, observations[:days], orbits[:days], workers=2, **options)
        client, scheduler, worker = peaks
        print(
            f"  {days} days, {spent:.0f} s: client {client:.0f} MB, scheduler {scheduler:.0f} MB, "
            f"largest worker {worker:.0f} MB"
        )
    median, high = np.percentile(midnight_steps(output), [50, 95])
    print(f"  step at midnight: median {median:.2f}, 95% {high:.2f} TECu")


def main():
    parser = data_parser(__doc__)
    parser.add_argument("--method", default="bayes")
    parser.add_argument("--stations", nargs="+", default=["AGGO", "AREG", "AREQ", "BRAZ", "BRUX"])
    parser.add_argument("--days", nargs="+", type=int, default=[7, 28])
    parser.add_argument("--interval", type=float, default=120.0, help="of the simulation [s]")
    arguments = parser.parse_args()
    options = {"method": arguments.method}
    print(f"method={arguments.method}, {os.cpu_count()} cores")
    with tempfile.TemporaryDirectory() as folder:
        if arguments.data.is_dir():
            throughput(Path(folder), arguments.data, arguments.stations, options)
        memory(Path(folder), arguments.days, arguments.interval, options)


if __name__ == "__main__":
    main()
