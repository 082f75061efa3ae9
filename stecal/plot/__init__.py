"""Figures of results and assessments. They need the ``plot`` extra, matplotlib.

Each function returns the axes or the figure that it drew on. None shows or saves anything, or
changes matplotlib's settings.
"""

from stecal.plot._biases import biases
from stecal.plot._gridded import animate_map, tec_map, tec_maps
from stecal.plot._maps import pierce_points, sky
from stecal.plot._pages import assessment, comparison, overview
from stecal.plot._paper import (
    colocation,
    levelling_distribution,
    model_distribution,
    model_error,
    rate_of_tec,
    synthetic_stec,
)
from stecal.plot._series import roti, stec, vtec

__all__ = [
    "animate_map",
    "assessment",
    "biases",
    "colocation",
    "comparison",
    "levelling_distribution",
    "model_distribution",
    "model_error",
    "overview",
    "pierce_points",
    "rate_of_tec",
    "roti",
    "sky",
    "stec",
    "synthetic_stec",
    "tec_map",
    "tec_maps",
    "vtec",
]
