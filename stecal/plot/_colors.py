"""Colour scales: one for each variable on a pair of axes, whatever is drawn there."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from stecal.core.checks import refuse_text
from stecal.core.datasets import Array
from stecal.errors import InputError
from stecal.plot.canvas import LITERAL, memory, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colorbar import Colorbar

_NAMES = {
    "stec": "Slant TEC",
    "vtec": "Vertical TEC",
    "stec_std": "Uncertainty of slant TEC",
    "vtec_std": "Uncertainty",
    "difference": "Difference",
    "difference_std": "Uncertainty",
    "roti": "ROTI",
    "rot": "Rate of TEC",
    "detrended_stec": "Detrended slant TEC",
    "detrended_vtec": "Detrended vertical TEC",
}
_SIGNED = ("rot", "departure", "relative_departure", "difference")
EMPTY = "0.88"  # a grey for cells without data, since white is zero in a diverging scale


@dataclass
class _Scale:
    """What is drawn in one scale, the range of its values, and what the caller has chosen."""

    artists: list[Any]
    low: float = np.nan
    high: float = np.nan
    vmin: float | None = None
    vmax: float | None = None
    cmap: Any = None


def color_by(
    ax: Axes,
    artist: Any,
    variable: xr.DataArray,
    values: Array,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: Any = None,
    bar: dict[str, Any] | None = None,
) -> None:
    """Colour an artist like all else of its variable on the axes.

    The scale widens to hold nearly all ``values``, about zero if they are signed, but for an end
    that ``vmin`` or ``vmax`` has ever set. The first artist gets a bar, if ``bar`` says ``beside``
    which axes and how.
    """
    refuse_text(vmin=vmin, vmax=vmax)
    if vmin is not None and vmax is not None and not vmin < vmax:
        raise InputError(f"vmin is {vmin} and vmax is {vmax}. Give a vmin below vmax.")
    name = str(variable.name)
    scale: _Scale = memory(ax).setdefault(f"scale of {name}", _Scale([]))
    scale.artists.append(artist)
    if (finite := values[np.isfinite(values)]).size:
        # A map of TEC is smooth, and its few highest cells are the crests that one looks for.
        tail = 0.02 if name == "vtec" and values.ndim == 3 else 0.5
        low, high = np.percentile(finite, [tail, 100 - tail])
        if _is_signed(name):
            low, high = min(low, -high), max(-low, high)
        scale.low, scale.high = np.fmin(scale.low, low), np.fmax(scale.high, high)
    scale.vmin = scale.vmin if vmin is None else vmin
    scale.vmax = scale.vmax if vmax is None else vmax
    scale.cmap = scale.cmap if cmap is None else cmap

    low = float(np.nan_to_num(scale.low, nan=0)) if scale.vmin is None else scale.vmin
    high = float(np.nan_to_num(scale.high, nan=1)) if scale.vmax is None else scale.vmax
    if _is_signed(name) and low == high == 0:  # Zero stays white.
        low, high = -1, 1
    if low >= high:  # constant values, or all of them beyond the one end that was set
        low, high = (low, low + 1) if scale.vmax is None else (high - 1, high)
    artist.set_norm(scale.artists[0].norm)
    artist.set_clim(low, high)
    for member in scale.artists:
        member.set_cmap(_usual_cmap(name) if scale.cmap is None else scale.cmap)
    if bar is not None and len(scale.artists) == 1:
        if width := bar.pop("width", None):  # Held by the axes, it is as tall as they are drawn.
            bar["cax"] = ax.inset_axes((1.03, 0, width, 1))
        color_bar(artist, variable=variable, **bar)


def color_bar(artist: Any, beside: Any, variable: xr.DataArray, **placing: Any) -> Colorbar:
    """A bar with the name and the unit of a variable, beside some axes."""
    label = _NAMES.get(str(variable.name)) or str(variable.attrs.get("long_name", variable.name))
    if (units := variable.attrs.get("units", "1")) != "1":
        label += f" [{units}]"
    style = {"extend": "both", "shrink": 0.85, "aspect": 25, "pad": 0.04} | placing
    bar: Colorbar = np.ravel(beside)[0].figure.colorbar(artist, ax=beside, **style)
    bar.set_label(printable(label), **LITERAL)
    return bar


def _is_signed(name: str) -> bool:
    """Whether a variable swings about zero, so that its scale should be centred there."""
    return name.startswith("detrended") or name in _SIGNED


def _usual_cmap(name: str) -> str:
    if _is_signed(name):
        return "RdBu_r"
    return "YlOrBr" if name.endswith("_std") else "viridis"
