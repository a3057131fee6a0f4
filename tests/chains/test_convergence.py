import emcee
import numpy as np
import pytest
from getdist import MCSamples
from scipy.signal import lfilter

from xclens.chains.convergence import Chain, assess_chains, assess_walkers, effective_size, rminus1


def autoregressive(steps, chains, time, seed=0):
    """Unit Gaussian chains in two parameters, whose integrated autocorrelation time is ``time``."""
    memory = (time - 1) / (time + 1)
    noise = np.random.default_rng(seed).normal(size=(chains, steps + 500, 2))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=1)[:, 500:]


def as_chains(values):
    return [Chain(chain, np.ones(len(chain))) for chain in values]


@pytest.mark.parametrize("time", [1, 5, 30])
def test_effective_size_matches_the_closed_form_and_emcee(time):
    values = autoregressive(600 * time, 16, time)
    measured = 600 * time * 16 / effective_size(as_chains(values))
    assert measured == pytest.approx(time, rel=0.15)
    assert measured == pytest.approx(emcee.autocorr.integrated_time(values.swapaxes(0, 1)), rel=0.06)


def test_weights_count_as_steps():
    rng = np.random.default_rng(1)
    values, weights = autoregressive(20000, 1, 4)[0], rng.geometric(0.25, 20000)
    repeated = effective_size(as_chains([np.repeat(values, weights, axis=0)]))
    assert effective_size([Chain(values, weights.astype(float))]) == pytest.approx(repeated, rel=0.1)


def test_rminus1_is_getdists():
    values = autoregressive(500, 4, 10)
    weights = np.random.default_rng(2).integers(1, 4, (4, 500)).astype(float)
    reference = MCSamples(samples=list(values), weights=list(weights), loglikes=list(weights)).getGelmanRubin()
    assert rminus1(list(map(Chain, values, weights))) == pytest.approx(reference, rel=0.01)


@pytest.mark.parametrize("chains", [1, 2, 4])
def test_long_chains_pass_and_short_or_drifting_ones_fail(chains):
    values = autoregressive(20000, chains, 10)
    assert assess_chains(as_chains(values)).converged
    assert not assess_chains(as_chains(values[:, :300])).converged
    values[0, :, 0] += np.linspace(0, 2, 20000)
    assert not assess_chains(as_chains(values)).converged


@pytest.mark.parametrize("values", [np.ones((1, 1, 2)), np.ones((1, 100, 2)), autoregressive(5, 2, 1)])
def test_a_chain_with_nothing_to_measure_has_not_converged(values):
    assert not assess_chains(as_chains(values)).converged
    assert not assess_walkers(as_chains(values)).converged


def test_walkers_are_judged_by_length_and_not_by_their_number():
    assert assess_walkers(as_chains(autoregressive(700, 32, 10))).converged
    many = assess_walkers(as_chains(autoregressive(350, 400, 10)))
    assert many.effective_size > 10_000 and many.rminus1 < 0.1
    assert not many.converged


def test_one_stuck_walker_fails_the_ensemble():
    values = autoregressive(2000, 32, 10)
    values[0] = 0.1 * values[0] + 3
    assert not assess_walkers(as_chains(values)).converged
