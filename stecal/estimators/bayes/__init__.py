"""The default method: the biases under the 3-D model of :mod:`stecal.ionosphere`.

``_drift``      how the receiver's bias varies in time, from code less phase
``_problem``    the samples, and what is known of each arc's bias beforehand
``_answer``     the fit, and the way from its samples back to every observation
``_vertical``   the model's verticals at the samples, and ``_zenith`` between them
"""

from dataclasses import dataclass, field

import xarray as xr

from stecal.core.threads import one_blas_thread
from stecal.estimators.bayes._answer import answer
from stecal.estimators.bayes._problem import PUBLISHED_DEPARTURE, Observations, Station, pose
from stecal.ionosphere.model import IonosphereModel, model_of
from stecal.ionosphere.prior import Prior

__all__ = ["PUBLISHED_DEPARTURE", "BayesMethod", "Observations", "Station", "answer", "pose"]


@dataclass(frozen=True, repr=False)
class BayesMethod:
    r"""The posterior mean of every arc's bias, and its standard deviation: ``method="bayes"``.

    .. math:: L = s_\mathrm{layer} + s_\mathrm{plasmasphere} + \beta_S + \bar d_A + \mu_A, \qquad
              s_\mathrm{layer} + s_\mathrm{plasmasphere} > 0

    The same model gives ``vtec`` and ``zenith_vtec`` with their uncertainties, and
    ``plasmasphere_stec``. :doc:`/bayes` has the model, its symbols and its limits.

    Parameters
    ----------
    prior
        The constants of the model.
    model
        An :class:`~stecal.IonosphereModel` with parts of your own, and with its own prior.
    """

    prior: Prior = field(default_factory=Prior)
    model: IonosphereModel | None = None

    def __post_init__(self) -> None:
        model_of(self.model, self.prior)

    def __repr__(self) -> str:
        setting = f"prior={self.prior}" if self.model is None else f"model={self.model}"
        return f"BayesMethod({setting})"

    def __call__(self, tracks: xr.Dataset, /) -> xr.Dataset:
        """The ``bias`` of every observation, ``bias_std``, and the model's own products."""
        with one_blas_thread("scipy.linalg"):
            model = model_of(self.model, self.prior)
            return answer(tracks, *pose(tracks, model.prior), model)
