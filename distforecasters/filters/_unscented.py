"""The unscented Kalman filter.

It passes a few sigma points through each map (Julier and Uhlmann 1997).
"""

from typing import Any

import numpy as np

from .._core.arrays import matrix_root
from ._gaussian import GaussianFilter, Image
from ._system import Gaussian


class UnscentedFilter(GaussianFilter):
    """Unscented Kalman filter: follows a few sigma points through the model.

    The points lie √max(3, k) deviations from the mean along each of the k axes. That matches a
    Gaussian's fourth moment for up to three states, and no weight is ever negative. They are
    drawn anew after the state noise is added, so on a linear model this is the Kalman filter.
    """

    def image(self, function: Any, belief: Gaussian, time: int) -> Image:
        """The moments of the sigma points' images."""
        size = belief.mean.shape[1]
        reach = max(3, size)
        axes = np.sqrt(reach) * matrix_root(belief.covariance)
        offsets = np.concatenate([np.zeros_like(axes[:, :1]), axes, -axes], axis=1)
        weights = np.r_[1 - size / reach, np.full(2 * size, 0.5 / reach)]
        images = function(belief.mean[:, None] + offsets, time)
        mean = weights @ images
        centred = images - mean[:, None]
        weighted = weights[:, None] * centred
        return Image(mean, centred.mT @ weighted, offsets.mT @ weighted)
