"""The score of a step, and of a ramp, at every epoch, from one pass back through the filter."""

from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.search.sensitivity import COARSE, STRIDE, Sensitivity, running_means


class Scan:
    """With the residuals r, a shape h has the product hᵀΣ⁻¹r, and χ² = product² / information.

    That is a little too small, since the design would take up part of h. So the scan nominates,
    and `WhitenedRegression.beyond` decides. Arrays have the components first.
    """

    def __init__(self, weighted: np.ndarray, sensitivity: Sensitivity) -> None:
        """`weighted` is Σ⁻¹r (components, n)."""
        self._sensitivity = sensitivity
        #: (components, n): the product of a step at each epoch.
        self.steps = np.cumsum(weighted[:, ::-1], axis=1)[:, ::-1]

    def ramps(self, centres: np.ndarray, halves: np.ndarray) -> np.ndarray:
        """(components, halves, centres). A ramp is the mean of the steps within it."""
        return running_means(self._sums, centres, halves)

    @cached_property
    def coarse_ramps(self) -> np.ndarray:
        return self.ramps(self._sensitivity.centres, COARSE)

    @cached_property
    def _sums(self) -> np.ndarray:
        return np.cumsum(self.steps, axis=1)

    @cached_property
    def roughness(self) -> np.ndarray:
        """(components, n): how much more the products vary than the noise says; at least 1.

        Real noise comes and goes with the seasons and the equipment. It is measured by the
        products' changes over a week, which a missing event disturbs only close to itself.
        """
        seen = self._sensitivity.sample
        if len(seen) < 3:
            return np.ones(self.steps.shape)
        products, expected = self.steps.take(seen, axis=1), self._sensitivity.sample_information
        squares = (products[:, 2:] - products[:, :-2]) ** 2 / expected[:, None]
        window = thresholds.ROUGHNESS_EPOCHS // STRIDE | 1
        local = np.ones(1)
        for _ in range(2):
            clipped = np.minimum(squares, thresholds.ROUGHEST * local)
            local = uniform_filter1d(clipped, window, mode="mirror")
            local = np.clip(1 + 2 * (local - thresholds.CHANCE_ROUGHNESS), 1, np.maximum(local, 1))
        edges = np.concatenate([[0], seen[2:-1], [self.steps.shape[1]]])
        return np.repeat(local, np.diff(edges), axis=1)
