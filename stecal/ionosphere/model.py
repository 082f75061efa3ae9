r"""The model, and the mean and covariance of TEC that it gives along any paths.

.. math:: s = \bar s + E\, \theta + s_\mathrm{large} + s_\mathrm{medium} + s_\mathrm{small}

The *parameters* :math:`\theta` hold through a whole run. Each is standard normal, and its column
of :math:`E` is its *effect* on the paths. The random fields come and go within hours.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stecal.core.datasets import Array, name_of
from stecal.errors import InputError
from stecal.ionosphere.background import Background
from stecal.ionosphere.fields import Field, RandomField, Scene, latitude_waves, usual_fields
from stecal.ionosphere.layer import Layer
from stecal.ionosphere.paths import Paths
from stecal.ionosphere.plasmasphere import Density, plasmasphere_tec
from stecal.ionosphere.prior import Prior, check_prior

SHARED = (
    *("isotropic", "size", "slope", "rise", "tilt", "base"),
    *("plasmapause", "midnight", "dawn", "topside"),
)
"""The parameters of what lies above the layer. They come first, and a network shares them."""

_STEADY_MODES = 16  # the steady field is wide, and has no power in the shorter waves
_USUAL_LAYER = Layer()


class Projection(NamedTuple):
    """The model as some paths see it. [TECu]"""

    mean: Array
    plasmasphere: Array  # its part of the mean
    effects: Array  # a column for each parameter: the SHARED ones, and those of the steady field
    fields: tuple[Field, ...]
    roughness: Array  # of the background
    amplitudes: Array  # likewise; those by which the fields and the fine structure are scaled
    fine_scale: Array  # TEC for a unit of roughness, by which structure of one ray alone grows

    def select(self, rows: Array | slice) -> "Projection":
        """The model as some of the paths see it."""
        fields = tuple(field.select(rows) for field in self.fields)
        return Projection(*(fields if one is self.fields else one[rows] for one in self))  # type: ignore[arg-type]

    def covariance(self, other: "Projection | None" = None) -> Array:
        """Of the fields, with other paths; or among these, in the lower triangle alone."""
        total = np.zeros((self.mean.size, (other or self).mean.size), self.fields[0].modes.dtype)
        for number, field in enumerate(self.fields):
            for cells, block in field.blocks(other and other.fields[number]):
                total[cells] += block
        return total

    def variance(self) -> Array:
        """Of the fields, on each path."""
        return np.asarray(sum((field.modes**2).sum(axis=1) for field in self.fields))

    def above_layer(self, parameters: Array) -> Array:
        """The TEC of the plasmasphere, isotropic part included, for some parameters."""
        return self.plasmasphere + self.effects[:, : len(SHARED)] @ parameters[: len(SHARED)]


@dataclass(frozen=True, init=False, repr=False)
class IonosphereModel:
    """The 3-D model of the ionosphere: a layer and a plasmasphere, varied by random fields.

    :doc:`/bayes` explains it, and :doc:`/extending` shows how to replace each part.

    Parameters
    ----------
    layer
        A :class:`~stecal.Layer`, for a profile or a peak height of your own.
    plasmasphere
        A function of time, latitude, longitude and height that gives electrons a cubic metre, as
        for :class:`stecal.synthetic.Density`, or an object with such a ``density`` method. It is
        summed from 500 km up, and is as uncertain as the prior says.
    fields
        A list of :class:`~stecal.RandomField`, in place of the prior's large, medium and small one.
    prior
        The constants, as a :class:`~stecal.Prior`.

    Examples
    --------
    >>> waves = RandomField(size=0.02, distance=3, time=900)
    >>> len(IonosphereModel(fields=[*IonosphereModel().fields, waves]).fields)
    4
    """

    layer: Layer
    plasmasphere: Density | None
    fields: tuple[RandomField, ...]
    prior: Prior

    def __init__(
        self,
        layer: Layer | None = None,
        plasmasphere: Any = None,
        fields: Sequence[RandomField] | None = None,
        prior: Prior | None = None,
    ) -> None:
        prior = Prior() if prior is None else prior
        check_prior(prior)
        layer = _USUAL_LAYER if layer is None else layer
        if not _has_method(layer, "along"):
            raise InputError(f"layer is {layer!r}. Give a stecal.Layer, as Layer(peak_height=3e5).")
        if _has_method(plasmasphere, "density"):
            plasmasphere = plasmasphere.density
        if plasmasphere is not None and (
            isinstance(plasmasphere, type) or not callable(plasmasphere)
        ):
            raise InputError(
                f"plasmasphere is {plasmasphere!r}. Give a function of time, latitude, longitude "
                "and height that returns electrons a cubic metre."
            )
        fields = usual_fields(prior) if fields is None else fields
        if not (
            isinstance(fields, Sequence)
            and fields
            and all(_has_method(f, "project") for f in fields)
        ):
            raise InputError(
                f"fields is {fields!r}. Give a list of one stecal.RandomField or more."
            )
        vars(self).update(layer=layer, plasmasphere=plasmasphere, fields=tuple(fields), prior=prior)

    def __repr__(self) -> str:
        parts = self.own_parts | ({} if self.prior == Prior() else {"prior": repr(self.prior)})
        return f"IonosphereModel({', '.join(f'{name}={text}' for name, text in parts.items())})"

    @property
    def own_parts(self) -> dict[str, str]:
        """A description of each part that does not follow from the prior."""
        parts = {}
        if (layer := name_of(self.layer)) != repr(_USUAL_LAYER):
            parts["layer"] = layer
        if self.plasmasphere is not None:
            parts["plasmasphere"] = name_of(
                getattr(self.plasmasphere, "__self__", self.plasmasphere)
            )
        if self.fields != usual_fields(self.prior):
            parts["fields"] = f"[{', '.join(map(name_of, self.fields))}]"
        return parts

    def project(self, paths: Paths, background: Background) -> Projection:
        """Sum the model along some paths."""
        return self.vary(self.scene(paths, background))

    def scene(self, paths: Paths, background: Background) -> Scene:
        """The mean ionosphere along some paths."""
        conditions, content = background.at(paths)
        return Scene(
            paths=paths,
            hours=paths.hours - background.first_hour,
            waves=latitude_waves(paths.layer.magnetic_latitude),
            content=content,
            conditions=conditions,
            layer=self.layer.along(paths, conditions.content, self.prior),
            plasmasphere=plasmasphere_tec(paths, self.prior, self.plasmasphere),
        )

    def vary(self, scene: Scene) -> Projection:
        """A mean ionosphere, with all the ways in which it may be wrong."""
        prior, conditions = self.prior, scene.conditions
        layer, above = scene.layer, scene.plasmasphere
        *amplitudes, of_fine_structure = conditions.amplitudes.T
        fields = [field.project(scene, prior) for field in self.fields]
        return Projection(
            mean=(layer.weights * scene.content).sum(axis=1) + above.expected,
            plasmasphere=above.expected,
            effects=lasting_effects(scene, prior),
            fields=tuple(
                field._replace(modes=field.modes * amplitude[:, None])
                for field, amplitude in zip(fields, amplitudes, strict=True)
            ),
            roughness=conditions.roughness,
            amplitudes=conditions.amplitudes,
            fine_scale=prior.ray_roughness * of_fine_structure * layer.weights.sum(axis=1),
        )


def lasting_effects(scene: Scene, prior: Prior) -> Array:
    """Of the SHARED parameters, and of the steady field, which depends on latitude alone."""
    named = {"isotropic": prior.isotropic_std * scene.paths.isotropic, **scene.plasmasphere.effects}
    steady = RandomField(
        distance=1,  # Only its modes are used.
        time=1,
        size=prior.steady_size,
        width=prior.steady_width,
        height_std=prior.steady_height_std,
        height_width=prior.height_width,
        thickness_std=prior.steady_thickness_std,
    )
    modes = steady.modes(scene._replace(waves=scene.waves[..., :_STEADY_MODES]), prior)
    return np.column_stack([*(named[name] for name in SHARED), modes])


def model_of(model: IonosphereModel | None, prior: Prior) -> IonosphereModel:
    """The model that the arguments ``model`` and ``prior`` of a public function stand for."""
    check_prior(prior)
    if model is None:
        return IonosphereModel(prior=prior)
    if not isinstance(model, IonosphereModel):
        raise InputError(f"model is {model!r}. Give a stecal.IonosphereModel.")
    if prior not in (Prior(), model.prior):
        raise InputError("Give the prior within the model, as IonosphereModel(prior=...).")
    return model


def _has_method(part: object, name: str) -> bool:
    return not isinstance(part, type) and callable(getattr(part, name, None))
