"""The one 3-D model of the ionosphere, on which the default method, networks and maps rest.

The electron density is a layer plus a plasmasphere. Both are uncertain, and their uncertainty is
a Gaussian process, so the TEC of any set of rays has a mean and a covariance. :doc:`/bayes` has
the formulas; the modules follow them in this order:

``prior``         the constants
``rays``          the points along each ray at which the density is summed
``layer``         the Chapman layer
``plasmasphere``  the plasmasphere
``background``    smoothed observations, which set the size of all variation
``kernels``       correlation in magnetic latitude, distance and time
``model``         the mean and covariance of TEC along rays
``samples``       the few observations to which the model is fitted
``regression``    fitting it to samples, and predicting other rays
"""

from stecal.ionosphere.prior import Prior

__all__ = ["Prior"]
