"""Generalised least squares on independent studies: the sum of X_i' V_i^-1 X_i.

A study is a block of a few rows, however many people it has, with
V_i = residual_i I + Z_i G Z_i'. Leading axes repeat the whole problem.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trialpool.arrays import Floats
from trialpool.engines.algebra import inverse, triangle
from trialpool.engines.fit import as_percentages


@dataclass(frozen=True)
class Block:
    y: Floats
    fixed: Floats
    random: Floats
    count: int
    """Observations that the rows stand for, less the study's own coefficients."""


def known_block(y: Floats, covariance: Floats, fixed: Floats, random: Floats) -> Block:
    """Estimates with a known covariance, whitened so that their residual variance is 1."""
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    return Block(whiten @ y, whiten @ fixed, whiten @ random, len(y))


def reduced_block(y: Floats, local: Floats, fixed: Floats, random: Floats, count: int) -> Block:
    """Rows cut down to their sufficient statistics.

    The study's own columns are projected out, which changes neither the estimates, nor the
    restricted likelihood, nor the weights.
    """
    own, width = local.shape[1], random.shape[1]
    rows = triangle(np.column_stack([local, random, fixed, y]))[own:, own:]
    return Block(rows[:, -1], rows[:, width:-1], rows[:, :width], count - own)


@dataclass(frozen=True)
class Blocks:
    y: Floats
    """(..., studies, rows)"""
    fixed: Floats
    """(..., studies, rows, coefficients)"""
    random: Floats
    """(..., studies, rows, random effects)"""
    count: Floats

    @property
    def residual_df(self) -> int:
        return int(self.count.sum()) - self.fixed.shape[-1]


def stack(blocks: Sequence[Block]) -> Blocks:
    """Padded with zeros, which `count` keeps out of the likelihood."""
    studies, rows = len(blocks), max(len(block.y) for block in blocks)
    y = np.zeros((studies, rows))
    fixed = np.zeros((studies, rows, blocks[0].fixed.shape[1]))
    random = np.zeros((studies, rows, max(block.random.shape[1] for block in blocks)))
    for i, block in enumerate(blocks):
        height, width = block.random.shape
        y[i, :height], fixed[i, :height] = block.y, block.fixed
        random[i, :height, :width] = block.random
    return Blocks(y, fixed, random, np.array([block.count for block in blocks], dtype=float))


def scalar_blocks(estimates: Floats, variances: Floats, design: Floats) -> Blocks:
    """One estimate a study, with a random effect."""
    whiten = variances[:, None] ** -0.5
    fixed = (design * whiten)[:, None, :]
    return Blocks(estimates[:, None] * whiten, fixed, whiten[..., None], np.ones(len(estimates)))


def _end_to_end(columns: Floats) -> Floats:
    """The studies' rows as one matrix."""
    *leading, studies, rows, width = columns.shape
    return columns.reshape(*leading, studies * rows, width)


class Solution:
    """The fit at given variances: `between` is G, and `residual` has one value a study."""

    def __init__(self, blocks: Blocks, between: Floats, residual: Floats | None = None) -> None:
        self._blocks = blocks
        self._residual = np.ones(len(blocks.count)) if residual is None else residual
        spread = blocks.random @ between[..., None, :, :] @ blocks.random.mT
        self._variance = spread + self._residual[..., None, None] * np.eye(blocks.y.shape[-1])
        scalar = blocks.y.shape[-1] == 1
        self._precision = 1 / self._variance if scalar else np.linalg.inv(self._variance)
        self._weighted = self._precision @ blocks.fixed
        self.covariance = inverse(_end_to_end(blocks.fixed).mT @ _end_to_end(self._weighted))
        score = (self._weighted * blocks.y[..., None]).sum(axis=(-3, -2))
        self.coefficients = (self.covariance @ score[..., None])[..., 0]
        errors = blocks.y[..., None] - blocks.fixed @ self.coefficients[..., None, :, None]
        self._pull = self._precision @ errors
        self.squares = (errors * self._pull).sum(axis=(-3, -2, -1))

    @property
    def information(self) -> Floats:
        """Each study's."""
        return self._blocks.fixed.mT @ self._weighted

    @property
    def reach(self) -> Floats:
        """For each study, the coefficients' change with each of its values."""
        return self.covariance @ self._weighted.mT

    @property
    def influence(self) -> Floats:
        """How far each study's errors move the coefficients."""
        return (self.covariance @ self._blocks.fixed.mT @ self._pull)[..., 0]

    def weights(self, terms: Floats) -> Floats:
        """As `percentage_weights`, without a matrix for each study."""
        reach = self.covariance @ terms.T
        return as_percentages(
            ((self._blocks.fixed @ reach) * (self._weighted @ reach)).sum(axis=-2)
        )

    @property
    def _unstored(self) -> Floats:
        return self._blocks.count - self._blocks.y.shape[-1]

    def deviance(self, *, restricted: bool) -> Floats:
        """Minus twice the log likelihood, up to a constant."""
        sizes = np.linalg.slogdet(self._variance)[1] + self._unstored * np.log(self._residual)
        deviance = self.squares + sizes.sum(axis=-1)
        return deviance - np.linalg.slogdet(self.covariance)[1] if restricted else deviance

    def _projection(self, restricted: bool) -> Floats:
        if not restricted:
            return self._precision
        reach = (_end_to_end(self._weighted) @ self.covariance).reshape(self._weighted.shape)
        return self._precision - reach @ self._weighted.mT

    def slopes(self, *, restricted: bool) -> tuple[Floats, Floats]:
        """Derivatives of the deviance in G and in each study's residual variance."""
        slope = self._projection(restricted) - self._pull @ self._pull.mT
        random = self._blocks.random
        residual = np.trace(slope, axis1=-2, axis2=-1) + self._unstored / self._residual
        return (random.mT @ slope @ random).sum(axis=-3), residual

    @property
    def errors(self) -> Floats:
        """What neither the fixed nor the predicted random effects explain."""
        return self._pull[..., 0] * self._residual[..., None]

    def residual_squares(self) -> tuple[Floats, Floats]:
        """Each study's sum of squared `errors`, and its df: REML makes their ratio its variance."""
        left = np.trace(self._projection(True), axis1=-2, axis2=-1) * self._residual
        return (self.errors**2).sum(axis=-1), left + self._unstored

    def sensitivity(self) -> float:
        """How much the expected `squares` grows with each unit of tau2."""
        random = self._blocks.random
        return float((random * (self._projection(True) @ random)).sum())
