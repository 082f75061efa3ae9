"""How time and memory grow with the data, for every method, from simulated RINEX files.

Run ``python benchmarks/scale.py``. It writes about 1 GB to a temporary folder.
"""

import tempfile

from processes import measure
from tables import show

SIMULATE = """
import sys
from stecal.synthetic import simulate
folder, days, interval, systems = sys.argv[1:]
station = simulate(
    -20, -50, "2020-01-01", duration=86400 * int(days), interval=float(interval), systems=systems,
    truth_step=120,
)
station.write(folder, daily=True)

# Biases of zero cost as much to apply as true ones.
pairs = {"G": "C1C  C2W", "R": "C1C  C2C", "E": "C1C  C5Q", "C": "C2I  C6I"}
owners = [(sv, "") for sv in station.truth.sv.values] + [(system, "SIMU") for system in systems]
with open(f"{folder}/zero.bia", "w") as file:
    print("%=BIA 1.00 SIM 2020:001:00000 SIM 2020:001:00000 2020:100:00000 R 00000000", file=file)
    print("+BIAS/SOLUTION", file=file)
    for sv, site in owners:
        span = "2020:001:00000 2020:100:00000"
        print(f" DSB  {sv[0]:4} {sv:3} {site:9} {pairs[sv[0]]}  {span} ns   {0:21.4f}", file=file)
    print("-BIAS/SOLUTION\\n%=ENDBIA", file=file)
"""
CALIBRATE = """
import sys, time, numpy, stecal
folder, method = sys.argv[1:]
biases = f"{folder}/zero.bia" if method == "published" else None
start = time.process_time()
tec = stecal.calibrate(f"{folder}/*.rnx", f"{folder}/*.sp3", method=method, biases=biases)
print(time.process_time() - start, numpy.isfinite(tec.stec.values).sum(), tec.nbytes / 1e6)
"""
METHODS = ("bayes", "satellite", "arc", "published")
CASES = ((3, 30, "G"), (30, 30, "G"), (3, 3, "G"), (1, 1, "GREC"))  # days, seconds, systems


def main():
    times, memories = [], []
    for days, interval, systems in CASES:
        with tempfile.TemporaryDirectory() as folder:
            measure(SIMULATE, folder, days, interval, systems)
            costs = [measure(CALIBRATE, folder, method) for method in METHODS]
        seconds, values, sizes = zip(*(cost.printed.split() for cost in costs), strict=True)
        case = f"{days} d at {interval} s", systems
        times.append([*case, values[0], *(f"{float(one):.1f}" for one in seconds)])
        pairs = zip((cost.megabytes for cost in costs), map(float, sizes), strict=True)
        memories.append([*case, *(f"{size:.0f} + {peak - size:.0f}" for peak, size in pairs)])
    show("CPU seconds in calibrate", ["Data", "Systems", "Values", *METHODS], times)
    title = "Peak memory of the process in MB: the result, and all beyond it"
    show(title, ["Data", "Systems", *METHODS], memories)


if __name__ == "__main__":
    main()
