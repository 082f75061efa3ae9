"""How wrong a calibration may be: the error terms, co-location, Table 1 and the error budget."""

from stecal.assessment._accuracy import WITH_PLASMASPHERE, assess
from stecal.assessment._budget import error_budget
from stecal.assessment._decomposition import decompose
from stecal.assessment._pairs import colocation
from stecal.assessment._scenarios import REALISTIC_PLASMASPHERE

__all__ = [
    "REALISTIC_PLASMASPHERE",
    "WITH_PLASMASPHERE",
    "assess",
    "colocation",
    "decompose",
    "error_budget",
]
