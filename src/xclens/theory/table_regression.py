"""Gaussian-process regression of many outputs on a few coordinates: the interpolant of the CAMB table."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dpotri
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from xclens.constants import Array

RESOLUTION = 2e-6  # principal components with a smaller root-mean-square contribution to any output are dropped
MAX_COMPONENTS = 140
MAX_TUNING_POINTS = 600  # tuning costs the cube of this


@dataclass(frozen=True)
class Regression:
    """y(x) = mean + Σ_i (1 + |(x − x_i)/ℓ|²/4)⁻² w_i · basis, with one length ℓ for each coordinate.

    ``nodes`` are the x_i/ℓ, and the rows of ``basis`` are the outputs' principal components.
    """

    inverse_lengths: Array
    nodes: Array
    weights: Array
    basis: Array
    mean: Array

    def __call__(self, x: Array) -> Array:
        offsets = self.nodes - x * self.inverse_lengths
        kernel = _kernel(np.einsum("ij,ij->i", offsets, offsets))
        return self.mean + (kernel @ self.weights @ self.basis).reshape(self.mean.shape)

    @classmethod
    def fit(cls, x: Array, y: Array, runs: ArrayLike | None = None) -> "Regression":
        """Fit outputs ``y[i, ...]`` at points ``x[i, :]``. All outputs should need a similar absolute accuracy.

        CAMB's numerical scatter is fitted as noise. Points with the same label in ``runs`` share their transfer
        functions, and so a part of that noise. Their noise is then rescaled point by point from the residuals: HMcode
        is far noisier in some cosmologies than in others, and its integrals jump at isolated parameter values.
        """
        mean = y[0] + (y - y[0]).mean(axis=0)  # exact for an output that never changes
        left, singular, basis = np.linalg.svd((y - mean).reshape(len(y), -1), full_matrices=False)
        reach = singular * np.abs(basis).max(axis=1) / np.sqrt(len(y))
        count = min(MAX_COMPONENTS, np.flatnonzero(reach > RESOLUTION).max(initial=-1) + 1)
        scores = left[:, :count] * singular[:count]

        span = np.ptp(x, axis=0)
        varies = span > 1e-10 * np.abs(x).max(axis=0)
        same_run = np.zeros((len(x), len(x))) if runs is None else np.equal.outer(runs, runs)
        inverse_lengths, run_noise, noise = np.zeros(x.shape[1]), 0.0, 1.0
        if count and varies.any():
            subset = np.random.default_rng(0).permutation(len(x))[:MAX_TUNING_POINTS]
            scaled = x[subset][:, varies] / span[varies]
            lengths, run_noise, noise = _tune(scaled, scores[subset], same_run[np.ix_(subset, subset)])
            inverse_lengths[varies] = 1 / (lengths * span[varies])
        nodes = x * inverse_lengths
        signal = _kernel(cdist(nodes, nodes, "sqeuclidean"))

        def solve(scatter: Array) -> Array:
            shared = run_noise * same_run * np.outer(scatter, scatter)
            return np.linalg.solve(signal * (1 + shared) + np.diag(noise * scatter**2), scores)

        weights = solve(np.ones(len(x)))
        for _ in range(2 if count and runs is not None else 0):
            misfits = np.sum((scores - signal @ weights) ** 2, axis=1) + 1e-300
            local = misfits + same_run @ misfits / same_run.sum(axis=1)
            weights = solve(np.sqrt(np.maximum(local / local.mean(), 0.02)))
        return cls(inverse_lengths, nodes, np.ascontiguousarray(weights), basis[:count].copy(), np.asarray(mean))


def _kernel(squared_distance: Array) -> Array:
    """A rational quadratic, which suffers less than a Gaussian from lengths that suit only part of the region."""
    return np.square(4 / (4 + squared_distance))


def _tune(x: Array, y: Array, same_run: Array) -> tuple[Array, float, float]:
    """The lengths, and the relative variances of the two kinds of noise, that maximise the marginal likelihood.

    With one amplitude for all outputs, profiled out, −2 ln L ∝ n ln tr(yᵀK⁻¹y) + ln det K (Rasmussen & Williams 2006,
    §5.4.1).
    """
    n, dimensions = x.shape
    separations = np.array([np.subtract.outer(column, column) ** 2 for column in x.T]).reshape(dimensions, -1)

    def objective(logs: Array) -> tuple[float, Array]:
        rates, (run_noise, noise) = np.exp(-2 * logs[:-2]), np.exp(logs[-2:])
        signal = _kernel(rates @ separations).reshape(n, n)
        shared = run_noise * same_run * signal
        factor = cho_factor(signal + shared + noise * np.eye(n), lower=True, check_finite=False)
        solved = cho_solve(factor, y, check_finite=False)
        misfit = np.sum(y * solved)
        inverse = np.tril(dpotri(factor[0], lower=True)[0])
        slope = inverse + np.tril(inverse, -1).T - (n / misfit) * (solved @ solved.T)
        by_length = rates * (separations @ (slope * (signal + shared) * np.sqrt(signal)).ravel())
        gradient = np.append(by_length, [np.sum(slope * shared), noise * np.trace(slope)])
        return np.log(misfit) + 2 * np.log(np.diag(factor[0])).sum() / n, gradient / n

    # A few points cannot tell a smooth function from noise. It is smooth, and long lengths make the fit a polynomial.
    shortest = np.log([np.clip(15 / len(np.unique(column)), 0.15, 3) for column in x.T])
    start = np.append(np.maximum(shortest, 1), np.log([1e-8, 1e-8]))
    bounds = [(low, np.log(300.0)) for low in shortest] + [(np.log(1e-12), np.log(1e-2))] * 2
    best = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxfun": 60, "ftol": 1e-6})
    *lengths, run_noise, noise = np.exp(best.x)
    return np.array(lengths), run_noise, noise
