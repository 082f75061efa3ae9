"""An error budget on one page."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from stecal.core.datasets import Array, require
from stecal.plot._selection import caption, dates, method_of, site
from stecal.plot.canvas import (
    GREY,
    LITERAL,
    PALETTE,
    legend,
    page,
    printable,
    require_matplotlib,
    rule,
    tint,
    title,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIZE = (8.27, 9.5)  # inches
_BLUE, _RED = PALETTE[:2]


def error_budget(budget: xr.Dataset, figure: Figure | None = None) -> Figure:
    """An error budget on one page: its sources, its experiments, its checks and its verdict.

    Parameters
    ----------
    budget
        What :func:`~stecal.error_budget` returns.
    figure
        As for :func:`overview`.
    """
    require_matplotlib()
    require(budget, ["contribution", "bound", "difference"], "error_budget")
    figure = page(figure, _SIZE)
    panels = figure.subplots(4, height_ratios=[5.5, 6.5, 4.5, 2], squeeze=False)[:, 0]
    for draw, ax in zip((_sources, _experiments, _checks, _verdict), panels, strict=True):
        draw(budget, ax)
    span = np.array([budget.attrs[f"time_coverage_{end}"] for end in ("start", "end")], "M8[s]")
    heading = caption(budget, site(budget), dates(span), budget.attrs["systems"], method_of(budget))
    figure.suptitle(printable(f"Error budget: {heading}"), fontweight="bold", **LITERAL)
    return figure


def _sources(budget: xr.Dataset, ax: Axes) -> None:
    names, values = budget["source"].values, budget["contribution"].values
    colors = ["0.7" if name == "mapping" else _BLUE for name in names]
    ax.barh(range(names.size), np.nan_to_num(values), 0.6, color=colors)
    bound, stated = budget["bound"].item(), budget["stated_bound"].item()
    lines = {f"bound: {bound:.1f}": ax.axvline(bound, color="black")}
    if np.isfinite(stated):
        lines[f"by stec_std alone: {stated:.1f}"] = ax.axvline(stated, color=GREY, linestyle="--")
    legend(ax, lines, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0.2)
    _label_rows(ax, names, values, budget["source_note"].values, ".2f")
    ax.set_xlabel("95 % of the errors lie within [TECu]")
    title(ax, "(a) Sources")


def _experiments(budget: xr.Dataset, ax: Axes) -> None:
    names, values = [*budget["truth"].values], budget["model_mean"].values
    notes = [f"error under it; misfit {one:.1f} TECu rms" for one in budget["misfit"].values]
    colors = [_BLUE] * len(names)
    if "parameter" in budget.dims:
        names += [*budget["parameter"].values]
        values = np.append(values, budget["prior_shift"])
        notes += [f"prior moved from {one}" for one in budget["prior_change"].values]
        colors += [PALETTE[2]] * budget.sizes["parameter"]
    ax.barh(range(len(names)), values, 0.6, color=colors)
    _label_rows(ax, names, values, notes, "+z.1f")
    _centre(ax, values, "Mean change of slant TEC [TECu]")
    title(ax, "(b) Other truths and priors")


def _checks(budget: xr.Dataset, ax: Axes) -> None:
    found, allowed = budget["difference"].values, np.nan_to_num(budget["allowed"].values)
    rows, failed = range(found.size), budget["contradicts"].values
    bars = ax.barh(rows, 2 * allowed, 0.6, -allowed, color=tint(_BLUE))
    for which, color, marker in ((~failed, _BLUE, "o"), (failed, _RED, "X")):
        ax.plot(found[which], np.flatnonzero(which), marker, color=color, markersize=8)
    entry = {"allowed by stec_std": bars[0]}
    legend(ax, entry, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0.2)
    _label_rows(ax, budget["check"].values, found, budget["check_note"].values, "+z.1f")
    _centre(ax, np.append(found, allowed), "Difference in level [TECu]")
    title(ax, "(c) Checks")


def _verdict(budget: xr.Dataset, ax: Axes) -> None:
    ax.set_axis_off()
    warnings = [f"Warning: {line}" for line in budget.attrs["warning"].splitlines()]
    verdict = textwrap.fill(printable(budget.attrs["verdict"]), 100)
    doubts = "\n".join(textwrap.fill(printable(line), 125) for line in warnings)
    style = {"xycoords": ("figure fraction", ax.transAxes), "va": "top", **LITERAL}
    ax.annotate(verdict, (0.03, 1), **style).set_in_layout(False)
    ax.figure.supxlabel(doubts, x=0.03, ha="left", color=_RED, fontsize="small", **LITERAL)


def _label_rows(ax: Axes, names: Iterable, values: Array, notes: Iterable, form: str) -> None:
    """Each row's name on the left, and its value and note on the right."""
    ax.set_yticks(range(values.size), [str(name) for name in names])
    ax.set_ylim(values.size - 0.5, -0.5)
    for row, (value, note) in enumerate(zip(values, notes, strict=True)):
        known = np.isfinite(value)
        text = f"{value:{form}}: ".replace("-", "−") * int(known) + printable(str(note))
        style = {"size": "small", "va": "center", "color": "black" if known else GREY, **LITERAL}
        lines = textwrap.fill(text, 46, max_lines=2)
        ax.text(1.02, row, lines, transform=ax.get_yaxis_transform(), **style)
    rule(ax)


def _centre(ax: Axes, values: Array, label: str) -> None:
    reach = 1.15 * np.fmax.reduce(np.abs(values), initial=0.1)
    ax.axvline(0, color=GREY, linewidth=0.6)
    ax.set(xlim=(-reach, reach), xlabel=label)
