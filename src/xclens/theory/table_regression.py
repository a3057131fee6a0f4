"""Gaussian-process regression of many outputs on a few coordinates: the interpolant of the CAMB table."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dpotri
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from xclens.constants import Array

RESOLUTION = 2e-6  # principal components with a smaller root-mean-square contribution to any output are dropped
MAX_COMPONENTS = 120
MAX_TUNING_POINTS = 600  # tuning costs the cube of this


@dataclass(frozen=True)
class Regression:
    """y(x) = mean + Σ_i exp(−|(x − x_i)/ℓ|²/2) w_i · basis, with one length ℓ for each coordinate.

    ``nodes`` are the x_i/ℓ, and the rows of ``basis`` are the outputs' principal components.
    """

    inverse_lengths: Array
    nodes: Array
    weights: Array
    basis: Array
    mean: Array

    def __call__(self, x: Array) -> Array:
        offsets = self.nodes - x * self.inverse_lengths
        kernel = np.exp(-0.5 * np.einsum("ij,ij->i", offsets, offsets))
        return self.mean + (kernel @ self.weights @ self.basis).reshape(self.mean.shape)

    @classmethod
    def fit(cls, x: Array, y: Array) -> "Regression":
        """Fit outputs ``y[i, ...]`` at points ``x[i, :]``. All outputs should need a similar absolute accuracy."""
        mean = y[0] + (y - y[0]).mean(axis=0)  # exact for an output that never changes
        left, singular, basis = np.linalg.svd((y - mean).reshape(len(y), -1), full_matrices=False)
        reach = singular * np.abs(basis).max(axis=1) / np.sqrt(len(y))
        count = min(MAX_COMPONENTS, np.flatnonzero(reach > RESOLUTION).max(initial=-1) + 1)
        scores = left[:, :count] * singular[:count]

        span = np.ptp(x, axis=0)
        varies = span > 1e-10 * np.abs(x).max(axis=0)
        inverse_lengths, noise = np.zeros(x.shape[1]), 1.0
        if count and varies.any():
            subset = np.random.default_rng(0).permutation(len(x))[:MAX_TUNING_POINTS]
            lengths, noise = _tune(x[subset][:, varies] / span[varies], scores[subset])
            inverse_lengths[varies] = 1 / (lengths * span[varies])
        nodes = x * inverse_lengths
        covariance = np.exp(-0.5 * cdist(nodes, nodes, "sqeuclidean")) + noise * np.eye(len(x))
        weights = np.linalg.solve(covariance, scores)
        return cls(inverse_lengths, nodes, np.ascontiguousarray(weights), basis[:count].copy(), np.asarray(mean))


def _tune(x: Array, y: Array) -> tuple[Array, float]:
    """The lengths and the relative noise variance that maximise the marginal likelihood.

    With one amplitude for all outputs, profiled out, −2 ln L ∝ n ln tr(yᵀK⁻¹y) + ln det K (Rasmussen & Williams 2006,
    §5.4.1). The noise term absorbs CAMB's own numerical scatter.
    """
    n, dimensions = x.shape
    separations = np.array([np.subtract.outer(column, column) ** 2 for column in x.T]).reshape(dimensions, -1)

    def objective(logs: Array) -> tuple[float, Array]:
        rates, noise = np.exp(-2 * logs[:-1]), np.exp(logs[-1])
        kernel = np.exp(-0.5 * rates @ separations).reshape(n, n)
        factor = cho_factor(kernel + noise * np.eye(n), lower=True, check_finite=False)
        solved = cho_solve(factor, y, check_finite=False)
        misfit = np.sum(y * solved)
        inverse = np.tril(dpotri(factor[0], lower=True)[0])
        slope = inverse + np.tril(inverse, -1).T - (n / misfit) * (solved @ solved.T)
        gradient = np.append(rates * (separations @ (slope * kernel).ravel()), noise * np.trace(slope))
        return np.log(misfit) + 2 * np.log(np.diag(factor[0])).sum() / n, gradient / n

    # A few points cannot tell a smooth function from noise. It is smooth, and long lengths make the fit a polynomial.
    shortest = np.log([np.clip(10 / len(np.unique(column)), 0.1, 2) for column in x.T])
    start = np.append(np.maximum(shortest, 0), np.log(1e-8))
    bounds = [(low, np.log(300.0)) for low in shortest] + [(np.log(1e-12), np.log(1e-2))]
    best = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxfun": 40, "ftol": 1e-4})
    return np.exp(best.x[:-1]), float(np.exp(best.x[-1]))
