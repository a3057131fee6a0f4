import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from xclens.chains.statistics import consistency, degeneracy, edge_density, quantiles, scale_independence
from xclens.errors import InputError

COV = 0.01 * (np.diag([1.0, 2.0, 0.5, 4.0]) + 3.0)


def test_chi2_is_that_of_the_best_constant():
    mean = np.array([1.0, 1.3, 0.9, 1.2])
    precision = np.linalg.inv(COV)
    residual = mean - precision.sum(axis=0) @ mean / precision.sum()
    result = scale_independence(np.random.default_rng(0).multivariate_normal(mean, COV, 200_000))
    assert result.dof == 3
    assert result.chi2 == pytest.approx(residual @ precision @ residual, rel=0.02)
    assert result.p_value == pytest.approx(stats.chi2.sf(result.chi2, 3))


def test_p_values_are_uniform_when_the_quantities_are_equal():
    rng = np.random.default_rng(1)
    scatter = rng.multivariate_normal(np.zeros(4), COV, 4000)
    p_values = [consistency(scatter + mean).p_value for mean in rng.multivariate_normal(np.ones(4), COV, 500)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


@given(st.permutations(range(4)), st.floats(0.1, 10))
def test_order_scale_and_a_shared_error_do_not_matter(order, scale):
    rng = np.random.default_rng(2)
    draws = rng.multivariate_normal([1.0, 1.3, 0.9, 1.2], COV, 200)
    changed = scale * draws[:, order] + rng.lognormal(size=(200, 1))
    assert consistency(changed).chi2 == pytest.approx(consistency(draws).chi2)


def test_weights_count_as_repeats():
    rng = np.random.default_rng(3)
    draws, weights = rng.normal([0, 1], 1, (5000, 2)), rng.integers(1, 5, 5000)
    weights[draws[:, 0] > 0] *= 3
    repeated = np.repeat(draws, weights, axis=0)
    assert consistency(draws, weights).chi2 == pytest.approx(consistency(repeated).chi2)
    assert quantiles(draws, weights, [0.16, 0.5]) == pytest.approx(np.quantile(repeated, [0.16, 0.5], axis=0), abs=3e-3)


@pytest.mark.parametrize("draws", [np.ones(9), np.ones((9, 1)), np.ones((9, 3)), np.array([[1.0, 2, 4], [2, 1, 7]])])
def test_draws_that_cannot_be_tested_are_refused(draws):
    with pytest.raises(InputError, match="draws"):
        consistency(draws)


def test_degeneracy_finds_the_exponent():
    rng = np.random.default_rng(4)
    omegam = rng.uniform(0.1, 0.6, 5000)
    assert degeneracy(omegam, rng.normal(0.8, 0.03, 5000) * (omegam / 0.3) ** -0.55) == pytest.approx(0.55, abs=0.01)


@pytest.mark.parametrize("bound", [0.0, -1.0, -2.0, -8.0])
def test_edge_density_of_a_cut_gaussian(bound):
    draws = stats.truncnorm(bound, np.inf).rvs(100_000, random_state=5)
    assert edge_density(draws, np.ones(len(draws)), bound) == pytest.approx(np.exp(-(bound**2) / 2), abs=0.08)
