"""The error budget: how often its bound holds, how sharp it is, its levelling row and its cost.

    python benchmarks/budget.py > docs/budget_tables.txt

It takes about five minutes of one core. ``--seeds 0 1 2`` adds other storms, bubbles and
plasmaspheres, at four minutes a seed. The families of truths lie in ``scores`` beside the data.
"""

import runpy
import time
import warnings
from collections import defaultdict

import numpy as np
from arguments import data_parser
from tables import section, show

import stecal
from stecal.synthetic import simulate

# The folder, its orbits, and the files of each receiver.
PAIRS = {
    "AREG, AREQ": ("2020-001", "COD*", "AREG*0010000*", "AREQ*0010000*"),
    "HERS, HERT": ("2018-001", "igs*sp3*", "hers*", "hert*"),
}


def station_days(data, seed):
    """For each simulated day: its family, its budget, and the 95th percentile of its errors."""
    scores = runpy.run_path(str(data.parent / "scores" / "truths.py"))
    scenes = scores["scenes"](sorted(scores["TRUTH"].glob("*-*.nc")), scores["SITES"], seed)
    for number, (family, site, truth, _) in enumerate(scenes):
        made = simulate(*site, truth.date, interval=120, truth=truth, seed=100 * seed + number)
        error = stecal.calibrate(made.observations, made.orbits).stec - made.truth.stec
        budget = stecal.error_budget(made.observations, made.orbits, progress=False)
        yield family, budget, float(abs(error).quantile(0.95))


def coverage(data, seeds):
    families = defaultdict(list)
    for seed in seeds:
        for family, budget, actual in station_days(data, seed):
            bounds = [budget[name].item() for name in ("bound", "stated_bound", "total")]
            families[family].append([actual, *bounds, budget.contradicts.any()])
    families["All"] = np.concatenate([*families.values()])
    rows = []
    for family, days in families.items():
        *errors, alarms = np.transpose(days)
        medians = np.median(errors, axis=1)
        held = f"{np.sum(errors[0] <= errors[1])} of {alarms.size}"
        figures = [f"{x:.2f}" for x in (*medians, medians[1] / medians[0])]
        rows.append([family, held, *figures, f"{alarms.sum():.0f}"])
    header = ["Family", "Bound holds", "True", "``bound``", "``stated_bound``", "``total``"]
    title = "Simulated days of GPS: medians of the 95th percentile of the error (TECu)"
    show(title, [*header, "``bound`` / true", "Days that fail a check"], rows)


def levelling(data):
    rows = []
    for name, (folder, *patterns) in PAIRS.items():
        orbits, first, second = (data / folder / pattern for pattern in patterns)
        for method in ("bayes", "satellite"):
            options = {"method": method, "systems": "G", "progress": False}
            one = stecal.error_budget(first, orbits, colocated=second, **options)
            other = stecal.error_budget(second, orbits, **options)
            values = one.levelling_of_arcs, other.levelling_of_arcs, one.contribution[0]
            rows.append([name, method, *(f"{value.item():.2f}" for value in values)])
    header = ["Pair", "Method", "Arcs of the first", "Arcs of the second", "From the twin"]
    show("The levelling error of a day of GPS (TECu)", header, rows)


def cost(data):
    files = data / "2024-010" / "BELE*0100000*", data / "2024-010" / "BRDC*0100000*"

    def seconds(function):
        start = time.process_time()
        function(*files, systems="G")
        return time.process_time() - start

    single = min(seconds(stecal.calibrate) for _ in range(3))
    budget = min(seconds(stecal.error_budget) for _ in range(2))
    row = ["BELE, 2024-010", f"{single:.1f}", f"{budget:.1f}", f"{budget / single:.0f}"]
    header = ["Record", "``calibrate``, s", "``error_budget``, s", "Single calls"]
    show("Processor time for a day of GPS at 30 s", header, [row])


if __name__ == "__main__":
    parser = data_parser(__doc__)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0], help="of the truths")
    options = parser.parse_args()
    warnings.simplefilter("ignore", stecal.DataWarning)
    section("budget")
    coverage(options.data, options.seeds)
    levelling(options.data)
    cost(options.data)
    section("end")
