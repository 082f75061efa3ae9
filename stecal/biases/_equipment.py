"""Where a receiver or a satellite's antenna makes a published bias mean something else."""

import re

import numpy as np
import xarray as xr

from stecal.core.datasets import Array
from stecal.core.equipment import from_attributes
from stecal.io.products.records import Records
from stecal.observables import BiasGroup
from stecal.signals import SPEED_OF_LIGHT

# The IGS's names, without blanks and hyphens. An upgrade to "ACT" ends the cross-correlation.
_CROSS_CORRELATING = re.compile(
    r"(?!.*ACT)(.*ROGUE|(AOA)?SNR(8|12)|(AOA)?ICS4000Z|(TRIMBLE|TOPCONTT)?4000SS[EI]|TOPCONGPDX1)"
)

_GPS_III = [f"G{number:03}" for number in range(74, 84)]  # space vehicle numbers
# How much nearer to the Earth than its L1 phase centre GPS III has that of each band. [m]
_GPS_III_PHASE_CENTRES = {"1": 0.0, "2": -0.49, "5": -0.45}
ONE_PHASE_CENTRE = "GR"  # systems whose other satellites have one for all bands in the IGS's models


def published_codes(group: BiasGroup, tracks: xr.Dataset) -> tuple[str, str]:
    """The codes under which a group's satellite bias is published; as a rule, its own.

    A cross-correlating receiver measures P2 less P1 and adds that to C1 to make its second code.
    The difference of its codes therefore has the bias of P1-P2. RINEX 3 calls such a code C2D.
    """
    first, second = group.codes
    if group.sv[0] == "G" and first in ("C1", "C1C"):
        model = re.sub(r"[\W_]", "", from_attributes(tracks.attrs, group.receiver).receiver.upper())
        if second == "C2D" or (second in ("P2", "C2P", "C2W") and _CROSS_CORRELATING.match(model)):
            return "C1W", "C2W"
        if tracks.attrs.get("c1_converted"):  # by cc2noncc, which has added P1-C1 to it
            return "C1W", second
    return group.codes


def with_antenna_offsets(records: Records) -> Array:
    """The values of some biases, with GPS III's offset between its bands put back. [ns]

    A product that names an ``APC_MODEL`` has taken each band's phase centre out of the codes
    before estimating. The codes in a RINEX file still have it, and it acts as a bias.
    """
    values = np.array(records["value"], float)
    lacking = (records["antenna_model"] != "") & (records["station"] == "")
    for row in np.flatnonzero(lacking & np.isin(records["svn"], _GPS_III)):
        first, second = (
            _GPS_III_PHASE_CENTRES.get(records[code][row][1:2], 0.0) for code in ("first", "second")
        )
        values[row] -= 1e9 * (first - second) / SPEED_OF_LIGHT
    return values
