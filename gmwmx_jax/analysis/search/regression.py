"""GLS of a station's components on shared columns, each under its own noise."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gmwmx_jax.analysis.search.whitening import Whitening

_RIDGE = 1e-11  # of a column's own size, so that one that repeats others does no harm


@dataclasses.dataclass(frozen=True)
class WhitenedRegression:
    """All is whitened, with the components first. The filter leaves the level free."""

    whitenings: Sequence[Whitening]
    data: np.ndarray  # (components, n)
    rows: np.ndarray  # (components, p, n), the design's columns
    gram: np.ndarray  # (components, p, p)

    @classmethod
    def of(
        cls, whitenings: Sequence[Whitening], values: np.ndarray, columns: np.ndarray
    ) -> "WhitenedRegression":
        """Of finite `values` (components, n) on `columns` (p, n)."""
        both = np.array(
            [w.whiten(np.vstack([y, columns])) for w, y in zip(whitenings, values, strict=True)]
        )
        return cls(whitenings, both[:, 0], both[:, 1:], both[:, 1:] @ both[:, 1:].mT)

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        """(components, k, n) from (k, n)."""
        return np.array([whitening.whiten(columns) for whitening in self.whitenings])

    def plus(self, rows: np.ndarray) -> "WhitenedRegression":
        """With further whitened `rows` at the end."""
        cross = rows @ self.rows.mT
        gram = np.block([[self.gram, cross.mT], [cross, rows @ rows.mT]])
        return WhitenedRegression(self.whitenings, self.data, np.hstack([self.rows, rows]), gram)

    def only(self, kept: Sequence[int]) -> "WhitenedRegression":
        gram = self.gram[:, kept][:, :, kept]
        return WhitenedRegression(self.whitenings, self.data, self.rows.take(kept, axis=1), gram)

    @cached_property
    def covariance(self) -> np.ndarray:
        """(components, p, p)."""
        sizes = np.sqrt(np.diagonal(self.gram, axis1=1, axis2=2)) + 1e-100
        scales = sizes[:, :, None] * sizes[:, None]
        return np.linalg.inv(self.gram / scales + _RIDGE * np.eye(sizes.shape[1])) / scales

    @cached_property
    def coefficients(self) -> np.ndarray:
        """(components, p)."""
        return (self.covariance @ (self.rows @ self.data[:, :, None]))[:, :, 0]

    @cached_property
    def residuals(self) -> np.ndarray:
        """(components, n), whitened."""
        return self.data - (self.coefficients[:, None] @ self.rows)[:, 0]

    @property
    def chi_squares(self) -> np.ndarray:
        """(components, p): by how much the misfit would rise without each column."""
        return self.coefficients**2 / np.diagonal(self.covariance, axis1=1, axis2=2)

    def chi_square(self, columns: Sequence[int]) -> np.ndarray:
        """(components,): the same without these columns together."""
        own, covariance = self.coefficients[:, columns], self.covariance[:, columns][:, :, columns]
        return np.sum(own * np.linalg.solve(covariance, own[:, :, None])[:, :, 0], 1)

    def swaps(self, columns: Sequence[int], rows: np.ndarray) -> np.ndarray:
        """(components, k): the gain in χ² if each of these columns gave way to its row."""
        products, covariance = self.beyond(rows)
        variances = np.diagonal(covariance, axis1=1, axis2=2)
        slopes = np.sum(self.covariance[:, columns] * (rows @ self.rows.mT), 2)
        left = self.coefficients[:, columns] - slopes * products / variances
        own = self.covariance[:, columns, columns] + slopes**2 / variances
        return products**2 / variances - left**2 / own

    def beyond(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The products hᵀΣ⁻¹r (components, k) of further whitened `rows`, and their covariance.

        That is hᵀΣ⁻¹h less what the design takes up. A column gains product² / variance in χ².
        """
        cross, own = rows @ self.rows.mT, rows @ rows.mT
        ridge = np.eye(rows.shape[1]) * (100 * _RIDGE * own + 1e-200)
        products = (rows @ self.residuals[:, :, None])[:, :, 0]
        return products, own + ridge - cross @ self.covariance @ cross.mT
