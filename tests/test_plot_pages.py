import sys

import matplotlib
import numpy as np
import pytest
from drawings import labels, result, table, titles
from matplotlib.figure import Figure

from stecal import InputError, plot

pytestmark = pytest.mark.filterwarnings("error")

SELECTIONS = {
    "one value": lambda tec: tec.isel(time=3, sv=0),
    "masked and reversed": lambda tec: tec.where(tec.elevation > 40).sortby("time", False),
    "no values": lambda tec: tec.where(tec.elevation > 90),
    "no attributes, transposed": lambda tec: tec.drop_attrs().transpose("sv", "time"),
}


@pytest.mark.parametrize("select", SELECTIONS.values(), ids=SELECTIONS)
def test_any_selection_has_an_overview(select):
    selection = select(result())
    before = selection.copy(deep=True)
    figure = plot.overview(selection, Figure())
    figure.draw_without_rendering()
    drawn = sum(np.isfinite(line.get_ydata()).sum() for line in figure.axes[0].lines)
    assert drawn == selection.stec.count()
    assert selection.identical(before)


def test_text_from_a_header_is_drawn_as_it_is():
    name = "$\\nonsense{$ _x\x1b"
    figure = plot.overview(result(station=name), Figure())
    plot.stec(result(station=name), figure.axes[0])
    figure.draw_without_rendering()
    assert figure.get_suptitle().startswith("$\\nonsense{$ _x , 42.0°N 15.0°E, 2020-01-01")


def test_a_new_figure_is_pyplots_and_no_setting_changes():
    import matplotlib.pyplot as plt

    plt.close(plt.figure())  # settles the backend
    before = matplotlib.rcParams.copy()
    ax = plot.stec(result())
    assert plt.gcf() is ax.figure
    plt.close(ax.figure)
    assert matplotlib.rcParams == before


def test_the_assessment_has_six_figures_or_four():
    whole = titles(plot.assessment(table(["a", "b", "c", "d"]), Figure()))
    assert "".join(title[0] for title in whole) == "1223333555546"
    alone = titles(plot.assessment(table().drop_vars("difference").isel(method=0), Figure()))
    assert "".join(title[0] for title in alone) == "12256"


def test_the_assessment_adds_the_experiment_with_a_plasmasphere():
    paper = table().drop_vars("difference")
    both = paper.assign(
        model_effect_with_plasmasphere=paper.model_effect - 7,
        synthetic_stec_with_plasmasphere=paper.synthetic_stec + 6,
    )
    figure = plot.assessment(both, Figure())
    assert "".join(title[0] for title in titles(figure)) == "1225565516"
    assert labels(figure.axes[5]) == ["satellite: +1.0 to +1.0", "arc: +2.0 to +2.0"]
    assert labels(figure.axes[-1]) == ["satellite: −6.0 to −6.0", "arc: −5.0 to −5.0"]


def test_the_comparison_scores_each_result_on_its_own_satellites():
    truth = result(["G01", "G02", "G03"])
    high = truth.assign(stec=truth.stec + 3).isel(sv=[1, 2])
    figure = plot.comparison({"high": high, "right": truth}, truth, Figure())
    assert titles(figure)[2:] == ["high: 3.0 TECu rms", "right: 0.0 TECu rms"]
    with pytest.raises(InputError, match="map labels"):
        plot.comparison({}, truth)


def test_without_matplotlib_the_error_names_the_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for name in set(plot.__all__) - {"comparison"}:
        both = table().merge(result(), compat="override")
        source = [(0.0, 0.0)] if name == "travel_time" else []
        with pytest.raises(ImportError, match=r"pip install matplotlib$"):
            getattr(plot, name)(both.assign_attrs(result().attrs), *source)


@pytest.mark.parametrize("inline", [False, True])
def test_a_page_that_a_notebook_shows_is_not_shown_again_when_the_cell_ends(monkeypatch, inline):
    import matplotlib.pyplot as plt

    figure = plot.stec(result()).figure
    if inline:
        monkeypatch.setattr(matplotlib, "get_backend", lambda: "inline")
    figure._repr_mimebundle_(include=None, exclude=None)
    assert plt.fignum_exists(figure.number) != inline
    plt.close(figure)
