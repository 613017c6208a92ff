"""GLS of a station's components on shared columns, each under its own noise."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

_FEW_ROWS = 6  # below it, BLAS multiplies them faster one by one than as a matrix
_RIDGE = 1e-11  # of a column's own size, so that one that repeats others does no harm


class Beyond(NamedTuple):
    """Further rows h beside a design. Each would gain product² / information in χ²."""

    products: np.ndarray  # (components, k): hᵀΣ⁻¹r, with the residuals r
    information: np.ndarray  # (components, k, k): hᵀΣ⁻¹h less what the design takes up
    slopes: np.ndarray  # (components, p, k): the coefficients with which it takes that up


@dataclasses.dataclass(frozen=True)
class WhitenedRegression:
    """Least squares of whitened data on whitened columns, which are called rows here.

    Arrays have the components first. There is no intercept, since whitening leaves the level free.
    The design stays in the blocks in which it was added, so that a change copies little of it.
    """

    data: np.ndarray  # (components, n)
    blocks: tuple[np.ndarray, ...]  # each (components, k, n), with p rows in all
    gram: np.ndarray  # (components, p, p): the rows' products with each other,
    projections: np.ndarray  # (components, p): and with the data

    @classmethod
    def of(cls, data: np.ndarray, rows: np.ndarray) -> "WhitenedRegression":
        """Of whitened `data` (components, n) on whitened `rows` (components, p, n)."""
        return cls(data, (rows,), _products(rows, rows), _times(rows, data))

    def plus(self, rows: np.ndarray) -> "WhitenedRegression":
        """With further `rows` at the end."""
        cross, own = self._cross(rows), _products(rows, rows)
        upper, lower = np.concatenate([self.gram, cross.mT], 2), np.concatenate([cross, own], 2)
        projections = np.hstack([self.projections, _times(rows, self.data)])
        return WhitenedRegression(
            self.data, (*self.blocks, rows), np.hstack([upper, lower]), projections
        )

    def only(self, is_kept: np.ndarray) -> "WhitenedRegression":
        """With the rows that a mask (p,) keeps."""
        blocks = tuple(
            block if is_kept[own].all() else block.compress(is_kept[own], axis=1)
            for block, own in zip(self.blocks, self._places, strict=True)
            if is_kept[own].any()
        )
        gram = self.gram[:, is_kept][:, :, is_kept]
        return WhitenedRegression(self.data, blocks, gram, self.projections[:, is_kept])

    @cached_property
    def _places(self) -> list[slice]:
        """Each block's place among the p rows."""
        end = 0
        return [slice(end, end := end + block.shape[1]) for block in self.blocks]

    def _cross(self, rows: np.ndarray) -> np.ndarray:
        """(components, k, p): the products of further `rows` with the design's."""
        cross = np.empty((*rows.shape[:2], self.gram.shape[1]))
        for block, own in zip(self.blocks, self._places, strict=True):
            cross[:, :, own] = _products(rows, block)
        return cross

    @cached_property
    def _normalised(self) -> tuple[np.ndarray, np.ndarray]:
        """The `gram` of rows of unit length, with a ridge, and the lengths (components, p, 1)."""
        lengths = np.sqrt(np.diagonal(self.gram, axis1=1, axis2=2))[:, :, None] + 1e-100
        return self.gram / (lengths * lengths.mT) + _RIDGE * np.eye(lengths.shape[1]), lengths

    @cached_property
    def covariance(self) -> np.ndarray:
        """(components, p, p)."""
        gram, lengths = self._normalised
        return np.linalg.inv(gram) / (lengths * lengths.mT)

    @cached_property
    def coefficients(self) -> np.ndarray:
        """(components, p)."""
        return _times(self.covariance, self.projections)

    @cached_property
    def residuals(self) -> np.ndarray:
        """(components, n), whitened."""
        residuals = self.data.copy()
        for block, own in zip(self.blocks, self._places, strict=True):
            residuals -= (self.coefficients[:, None, own] @ block)[:, 0]
        return residuals

    @property
    def explained(self) -> float:
        """The data's sum of squares less the residuals', over all components."""
        fitted = _times(self.gram, self.coefficients)
        return float(np.sum(self.coefficients * (2 * self.projections - fitted)))

    @cached_property
    def chi_squares(self) -> np.ndarray:
        """(components, p): by how much the misfit would rise without each column."""
        return self.coefficients**2 / np.diagonal(self.covariance, axis1=1, axis2=2)

    def chi_square(self, columns: Sequence[int]) -> np.ndarray:
        """(components,): the same without these columns together."""
        own, covariance = self.coefficients[:, columns], self.covariance[:, columns][:, :, columns]
        return np.sum(own * np.linalg.solve(covariance, own[:, :, None])[:, :, 0], 1)

    def swaps(self, columns: Sequence[int], rows: np.ndarray) -> np.ndarray:
        """(components, k): the gain in χ² if each of these columns gave way to its row."""
        products, covariance, slopes = self.beyond(rows)
        variances = np.diagonal(covariance, axis1=1, axis2=2)
        slopes = slopes[:, columns, range(len(columns))]
        left = self.coefficients[:, columns] - slopes * products / variances
        own = self.covariance[:, columns, columns] + slopes**2 / variances
        return products**2 / variances - left**2 / own

    def beyond(self, rows: np.ndarray) -> Beyond:
        """What further whitened `rows` hold that the design does not."""
        cross, own = self._cross(rows), _products(rows, rows)
        # With `covariance` in place of a solve, rounding could leave a negative information.
        gram, lengths = self._normalised
        slopes = np.linalg.solve(gram, cross.mT / lengths) / lengths
        ridge = np.eye(rows.shape[1]) * (100 * _RIDGE * own + 1e-200)
        products = _times(rows, self.data) - _times(cross, self.coefficients)
        return Beyond(products, own + ridge - cross @ slopes, slopes)


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """(components, k): each component's matrix (k, m) times its vector (m,)."""
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _products(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(components, k, m): of k `rows` with m `others`."""
    if rows.shape[1] < _FEW_ROWS:
        return (others[:, None] @ rows[..., None])[..., 0]
    if others.shape[1] < _FEW_ROWS:
        return _products(others, rows).mT
    return rows @ others.mT
