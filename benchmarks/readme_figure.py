"""Draw docs/_static/bele.png, the real station-day that the README and the manual begin with."""

from pathlib import Path

import matplotlib.pyplot as plt
from arguments import data_parser
from real_days import files_of, orbits_of

import stecal

FIGURE = Path(__file__).resolve().parents[1] / "docs" / "_static" / "bele.png"


def main():
    data = data_parser(__doc__).parse_args().data
    files, orbits = files_of(data, "2024-010", "BELE"), orbits_of(data, "2024-010")
    tec = stecal.calibrate(files, orbits, systems="GE")

    figure, (upper, lower) = plt.subplots(
        2, sharex=True, figsize=(8, 3.8), height_ratios=(5, 2), layout="constrained"
    )
    stecal.plot.vtec(tec, upper)
    stecal.plot.roti(tec, lower)
    upper.set_title("BELE, Belém, Brazil", loc="left")
    upper.set_title("Data: IBGE (RBMC) and IGS", loc="right", fontsize="small")
    upper.set_xlabel("")
    lower.set_title("", loc="left")
    lower.set_ylabel("ROTI\n[TECu/min]")
    lower.get_legend().remove()
    lower.set_ylim(0, float(tec.roti.max()))
    figure.savefig(FIGURE, dpi=110)


if __name__ == "__main__":
    main()
