"""A smooth factor on a layer's density, such as NeQuick's, which makes it follow a station's TEC.

One Az an epoch matches the level of the TEC, but cannot move the anomaly's crests or raise a
storm's wall. The factor is

    exp[a(t, λ) + x b(t, λ)]

with splines a and b in time and quasi-dipole latitude λ, and x the distance east of the station.

The TEC that is followed is known only up to the error of its calibration. A constant is therefore
fitted beside the factor, and left out of the truth: the factor would otherwise copy that error as
a bowl about the station, and the calibration would seem to have none. The level of the truth is
the one at which the layer's profiles need the smoothest factor.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu

from stecal.core.datasets import Array, seconds
from stecal.field_lines import quasi_dipole_latitude
from stecal.synthetic._climate import climate_of
from stecal.synthetic._nequick import PANELS, map_on_threads
from stecal.synthetic._quadrature import Nodes, Rays, chunks, middle

# The first of NeQuick's nodes in each slab of height, and the end. The factor is taken once a slab.
_SLABS = (0, 20, 33, 46, 58, 70, 78, 84, 96)
_FIELD_HEIGHT = 400e3  # m, at which the magnetic latitude is taken
_REACH = 24.0  # degrees from the station, beyond which the factor stays as it is
_TIME_STEP, _LATITUDE_STEP = 1800.0, 3.0  # s and degrees between knots
_EAST_UNIT = 10.0  # degrees
_DEGREE = 2

# Standard deviations, of logarithms: of a ray's misfit, and of a spline's coefficient, its change
# to the next in time, and its curvature in latitude.
_MISFIT, _SIZE, _CHANGE, _CURVATURE = 0.03, 1.0, 0.3, 0.3
_LEVEL_STD = 5.0  # TECu, of the calibration's common error
_ABOVE_STD = np.log(2)  # of the logarithm of a plasmasphere's size
_TEC_FLOOR = 10.0  # TECu, added to a ray's TEC to scale its misfit
_ITERATIONS, _LARGEST_STEP = 12, 0.7


class _Slabs(NamedTuple):
    """Each field is ``(ray, slab)``: TECu, and degrees of magnetic north and of east."""

    content: Array
    north: Array
    east: Array


Content: TypeAlias = Callable[[slice, Nodes], Array]
"""A layer: the TECu at some nodes of a slice of the rays, summed along each ray."""


def nequick_content(time: Array, az: Array) -> Content:
    """NeQuick as a layer, given the epoch and the Az of each ray."""
    climate = climate_of(time)

    def content(chunk: slice, nodes: Nodes) -> Array:
        return climate.slant_tec_function(time[chunk], nodes)(np.arange(az[chunk].size), az[chunk])

    return content


def followed_tec(
    rays: Rays,
    layer: Content,
    observed: Array,
    fitted: Array,
    threads: int | None = None,
    above: Array | None = None,
) -> Array:
    """A layer's TEC on all rays, under the factor that suits the ``fitted`` ones best.

    The first ray is the station's. ``above`` is the TEC of a plasmasphere on each ray, which is
    added with a size that is fitted too.
    """
    slabs, elapsed = _slabs(rays, layer, threads), seconds(rays.time)
    above = np.zeros(elapsed.size) if above is None else above
    times = _knots(0.0, elapsed.max(), _TIME_STEP)
    latitudes = _knots(-_REACH, _REACH, _LATITUDE_STEP)
    shape = times.size - _DEGREE - 1, latitudes.size - _DEGREE - 1

    def basis(which: Array | slice) -> sparse.csr_array:
        """The logarithm of the factor in each slab of some rays, as a matrix."""
        north, east = slabs.north[which].ravel(), slabs.east[which].ravel() / _EAST_UNIT
        in_time = BSpline.design_matrix(elapsed[which].repeat(len(_SLABS) - 1), times, _DEGREE)
        surface = _products(in_time, BSpline.design_matrix(north, latitudes, _DEGREE))
        return sparse.hstack([surface, sparse.diags_array(east) @ surface], format="csr")

    coefficients, size = _fit(
        basis(fitted), slabs.content[fitted], above[fitted], observed[fitted], _penalty(*shape)
    )
    logarithm = np.concatenate([basis(part) @ coefficients for part in chunks(above.size, 20_000)])
    scaled = slabs.content * np.exp(logarithm).reshape(above.size, -1)
    return np.asarray(scaled.sum(axis=1) + size * above)


def _slabs(rays: Rays, layer: Content, threads: int | None) -> _Slabs:
    centres = [(first + stop) // 2 for first, stop in pairwise(_SLABS)]

    def of_chunk(chunk: slice) -> Array:
        nodes = rays.take(chunk).nodes(PANELS)
        content = [layer(chunk, _some(nodes, slab)) for slab in map(slice, _SLABS, _SLABS[1:])]
        return np.stack([np.column_stack(content), *_some(nodes, centres).angles()], axis=-1)

    content, latitude, longitude = map_on_threads(of_chunk, chunks(rays.time.size), threads).T
    site, day = (rays.latitude[0], rays.longitude[0]), middle(rays.time)
    north = quasi_dipole_latitude(latitude, longitude, _FIELD_HEIGHT, day)
    north -= quasi_dipole_latitude([site[0]], [site[1]], _FIELD_HEIGHT, day)
    east = np.degrees(np.cos(np.radians(latitude)) * np.sin(np.radians(longitude - site[1])))
    return _Slabs(content.T, *(np.clip(offset.T, -_REACH, _REACH) for offset in (north, east)))


def _some(nodes: Nodes, which: slice | list[int]) -> Nodes:
    return Nodes(*(np.ascontiguousarray(field[:, which]) for field in nodes))


def _knots(first: float, last: float, step: float) -> Array:
    return np.asarray(first + step * np.arange(-_DEGREE, (last - first) // step + _DEGREE + 2))


def _products(first: sparse.csr_array, second: sparse.csr_array) -> sparse.csr_array:
    """Row by row, the products of every spline of one design matrix with each of another's."""
    rows, width = first.shape[0], _DEGREE + 1
    left, right = (rows, width, 1), (rows, 1, width)
    values = first.data.reshape(left) * second.data.reshape(right)
    columns = first.indices.reshape(left) * second.shape[1] + second.indices.reshape(right)
    return sparse.csr_array(
        (values.ravel(), columns.ravel(), np.arange(rows + 1) * width**2),
        shape=(rows, first.shape[1] * second.shape[1]),
    )


def _penalty(times: int, latitudes: int) -> sparse.csr_array:
    """The inverse covariance of a, b, the plasmasphere's log size and the constant."""
    change = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(times - 1, times))
    bend = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(latitudes - 2, latitudes))
    one = (
        sparse.eye_array(times * latitudes) / _SIZE**2
        + sparse.kron(change.T @ change, sparse.eye_array(latitudes)) / _CHANGE**2
        + sparse.kron(sparse.eye_array(times), bend.T @ bend) / _CURVATURE**2
    )
    return sparse.block_diag([one, one, np.diag([_ABOVE_STD**-2, _LEVEL_STD**-2])], format="csr")


def _fit(
    basis: sparse.csr_array,
    content: Array,
    above: Array,
    observed: Array,
    penalty: sparse.csr_array,
) -> tuple[Array, float]:
    """The coefficients and the plasmasphere's size, by Gauss-Newton steps of limited length."""
    ray_of_slab = np.arange(content.size) // content.shape[1]
    weights = (_MISFIT * (np.abs(observed) + _TEC_FLOOR)) ** -2.0
    unknowns = np.zeros(basis.shape[1] + 2)  # in the order of the penalty
    for _ in range(_ITERATIONS):
        scaled, added = (
            content.ravel() * np.exp(basis @ unknowns[:-2]),
            above * np.exp(unknowns[-2]),
        )
        by_ray = sparse.csr_array((scaled, (ray_of_slab, np.arange(content.size))))
        last = np.column_stack([added, np.ones(observed.size)])
        jacobian = sparse.hstack([by_ray @ basis, last], format="csr")
        misfit = observed - by_ray.sum(axis=1) - added - unknowns[-1]
        normal = jacobian.T @ sparse.diags_array(weights) @ jacobian + penalty
        # The matrix is positive definite: it needs no pivoting, which would fill its factors.
        factors = splu(normal.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        step = factors.solve(jacobian.T @ (weights * misfit) - penalty @ unknowns)
        largest = max(np.abs(basis @ step[:-2]).max(), abs(step[-2]))
        unknowns += step * _LARGEST_STEP / max(largest, _LARGEST_STEP)
        if largest < _MISFIT:
            break
    return unknowns[:-2], float(np.exp(unknowns[-2]))
