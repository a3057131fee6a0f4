"""The moves of the ensemble sampler, and what it learns during burn-in."""

from dataclasses import dataclass

import numpy as np
from emcee import moves
from scipy.linalg import solve_triangular

from xclens.chains.convergence import Chain, effective_size
from xclens.chains.statistics import moments
from xclens.constants import Array

BURN_IN_TIMES = 10  # the last round of burn-in lasts at least this many autocorrelation times
TAIL_DOF = 5  # of the Student's t proposal: its tails must be heavier than the posterior's


@dataclass(frozen=True)
class StudentProposal:
    """Draws from a multivariate t that do not depend on where the walker is, for ``emcee.moves.MHMove``."""

    mean: Array
    cholesky: Array

    @classmethod
    def fit(cls, points: Array) -> "StudentProposal | None":
        """Take the centre and scale from points of shape (n, parameters). None if they do not span the space."""
        mean, cov = moments(points)
        try:
            return cls(mean, np.linalg.cholesky(cov).astype(float))
        except np.linalg.LinAlgError:
            return None

    def log_density(self, points: Array) -> Array:
        """ln q = −(ν + d)/2 ln(1 + |L⁻¹(x − μ)|²/ν), less a constant."""
        white = solve_triangular(self.cholesky, (points - self.mean).T, lower=True)
        return -(TAIL_DOF + len(self.mean)) / 2 * np.log1p(np.sum(white**2, axis=0) / TAIL_DOF)

    def __call__(self, points: Array, random: np.random.RandomState) -> tuple[Array, Array]:
        """New points, and the Hastings term ln q(old) − ln q(new)."""
        white = random.randn(*points.shape) / np.sqrt(random.chisquare(TAIL_DOF, (len(points), 1)) / TAIL_DOF)
        new = self.mean + white @ self.cholesky.T
        return new, self.log_density(points) - self.log_density(new)


def choose_moves(proposal: StudentProposal | None) -> list[tuple[moves.Move, float]]:
    """The moves and their shares of the steps.

    Differential evolution follows any linear correlation, and the stretch move lets the ensemble grow and shrink.
    Once burn-in has found the posterior's centre and covariance, half of the steps draw afresh from a t distribution,
    which crosses a roughly Gaussian posterior in one step. docs/validation/samplers.md compares the choices.
    """
    local = [(moves.DEMove(sigma=0.3), 0.4), (moves.StretchMove(), 0.1)]
    return local if proposal is None else [*local, (moves.MHMove(proposal), 0.5)]


def stragglers(log_posterior: Array, dimensions: int) -> np.ndarray:
    """Which walkers are lost far below the rest, from ln P of shape (steps, walkers).

    In equilibrium ln P scatters by √(d/2). A walker is lost if even its best step is 5 √(d/2) + 5 below the median.
    """
    return log_posterior.max(axis=0) < np.median(log_posterior) - 5 * np.sqrt(dimensions / 2) - 5


def has_settled(points: Array, log_posterior: Array) -> bool:
    """Whether a round of burn-in, of shape (steps, walkers, parameters), was long against its own memory.

    A drift of the ensemble, in a parameter or in ln P, shows as an autocorrelation time as long as the round.
    """
    steps, walkers, _ = points.shape
    varies = np.ptp(log_posterior) > 1e-9
    series = np.dstack([points, log_posterior]) if varies else points
    sizes = effective_size([Chain(series[:, walker], np.ones(steps)) for walker in range(walkers)])
    return bool(sizes.min() >= BURN_IN_TIMES * walkers)
