"""The code on the pages about disturbances and exports runs, and finds the wave."""

import re
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from disturbed_skies import as_result, network, with_wave

import stecal


def test_the_pages_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    stations = network(hours=2, start=np.datetime64("2020-01-15T10:00"))
    results = [as_result(with_wave(tracks, 300, 45)) for tracks in stations]
    names = {"stecal": stecal, "results": results, "tec": results[0]}
    for page in ("disturbances", "exports"):
        text = (Path(__file__).parents[1] / "docs" / f"{page}.rst").read_text("utf-8")
        blocks = re.findall(r"code-block:: python\n((?:\n| {3}.*\n)+)", text)
        exec(textwrap.dedent("".join(blocks)), names)
    plt.close("all")
    assert float(names["found"].speed.median()) == pytest.approx(300, rel=0.1)
    assert len(list(tmp_path.iterdir())) == 2
