"""Counts with inverted masses, and cluster clustering, on a noiseless mock survey: alone and together.

python validation/counts_mock.py     (a few minutes, once the table of yaml/hsc_boss.yaml is cached)
"""

import logging
import sys
import tempfile
from pathlib import Path

import camb
import matplotlib.pyplot as plt
import numpy as np
import pyccl as ccl
from cobaya.model import get_model
from cobaya.yaml import yaml_load_file
from getdist import MCSamples, plots
from scipy import special, stats

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from cluster_mock import TRUTH, write_survey  # noqa: E402

COSMOLOGY = {"omegam": 0.29, "sigma8": 0.82, "H0": 73.0, "ombh2": 0.02268, "ns": 0.9649}
COUNTS, LENSES = "xclens.ClusterCounts", "xclens.LensingClustering"
NAMES = ["omegam", "sigma8"]
POWERS = {"omegam": 0.01, "sigma8": 0.01, "H0": 0.01, "counts_scatter": 2}  # a small power acts as a logarithm


def cosmologies() -> tuple[ccl.Cosmology, ccl.Cosmology]:
    """The true universe for pyccl: all matter with HMcode-2020, and the cold matter alone."""
    h, ombh2, mnu = COSMOLOGY["H0"] / 100, COSMOLOGY["ombh2"], 0.06
    omch2 = COSMOLOGY["omegam"] * h**2 - ombh2 - mnu / 93.14
    shared = {"Omega_c": omch2 / h**2, "Omega_b": ombh2 / h**2, "h": h, "n_s": COSMOLOGY["ns"]}
    shared["sigma8"] = COSMOLOGY["sigma8"]
    hmcode = {"camb": {"halofit_version": "mead2020", "kmax": 20}}
    matter = ccl.Cosmology(
        **shared, m_nu=mnu, mass_split="single", matter_power_spectrum="camb", extra_parameters=hmcode
    )
    settings = {"H0": 100 * h, "ombh2": ombh2, "omch2": omch2, "ns": COSMOLOGY["ns"], "mnu": mnu, "kmax": 20}
    results = camb.get_results(camb.set_params(**settings, redshifts=np.linspace(1, 0, 21), WantCls=False))
    k, z, power = results.get_linear_matter_power_spectrum("delta_nonu", "delta_nonu", False, False)
    power = power[::-1] * (COSMOLOGY["sigma8"] / results.get_sigma8_0()) ** 2
    spectrum = {"a": 1 / (1 + z[::-1]), "k": k, "delta_matter:delta_matter": power}
    return matter, ccl.CosmologyCalculator(**shared, pk_linear=spectrum)


def sample(model, truth: dict, rounds: tuple[int, ...], dof: float) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights of the posterior, by importance sampling from a Student's t that adapts to it.

    It works in powers y of the parameters that straighten the degeneracies, and starts from the curvature at the truth.
    """
    blocks = model.parameterization.sampled_params_info()
    power = np.array([POWERS.get(name, 1) for name in blocks])
    low, high = model.prior.bounds(confidence=1 - 1e-6).T  # within the table

    def logpost(y):
        with np.errstate(invalid="ignore"):
            points = y ** (1 / power)
        values = np.full(len(y), -np.inf)
        for i in np.flatnonzero(np.all((points > low) & (points < high), axis=1)):
            values[i] = model.logpost(points[i]) + np.log(np.prod((points[i] / y[i])[power != 1]))
        return values

    start = np.array([truth.get(name, 3.0) for name in blocks])
    centre = start**power
    steps = np.diag((start + [0.02 * block["proposal"] for block in blocks.values()]) ** power - centre)
    for step in [*steps[[name not in truth for name in blocks]]] * 6:  # the free biases, by Newton's method
        below, here, above = logpost(centre + np.outer([-1, 0, 1], step))
        centre += np.clip(step * (above - below) / (2 * abs(above - 2 * here + below)), -0.4, 0.4)
    pairs = np.triu_indices(len(centre))
    moves = steps[pairs[0]] + steps[pairs[1]]
    second = np.zeros_like(steps)
    second[pairs] = second.T[pairs] = 2 * logpost(centre[None]) - logpost(centre + moves) - logpost(centre - moves)
    curvature = (second - np.add.outer(np.diag(second), np.diag(second)) / 4) / 2
    width = (high**power - low**power) / np.sqrt(12)
    values, vectors = np.linalg.eigh(curvature * np.outer(width / np.diag(steps), width / np.diag(steps)))
    cov = (vectors / (np.abs(values) + 1)) @ vectors.T * np.outer(width, width)

    for seed, size in enumerate(rounds):
        scale = np.sqrt(np.diag(cov))
        proposal = stats.multivariate_t(shape=cov / np.outer(scale, scale), df=dof, seed=seed)
        draws = proposal.rvs(size)
        y = centre + scale * draws
        weights = special.softmax(logpost(y) - proposal.logpdf(draws))
        effective = 1 / (weights @ weights)
        trust = effective / (effective + 3 * len(centre))
        centre = centre + trust * (weights @ y - centre)
        cov = cov + trust * (np.cov(y.T, aweights=weights) - cov)
    return y[weights > 0] ** (1 / power), weights[weights > 0]


def fit(likelihoods: dict) -> MCSamples:
    theory = {"xclens.CambTable": None} | ({"xclens.MatterCorrelation": None} if LENSES in likelihoods else {})
    params = yaml_load_file(str(ROOT / "yaml" / "hsc_boss.yaml"))["params"]
    model = get_model({"theory": theory, "likelihood": likelihoods, "params": params, "debug": logging.WARNING})
    truth = COSMOLOGY | {f"counts_{name}": value for name, value in TRUTH.items()}
    # Alone, the counts have a long tail towards low Ω_m, which takes more draws and a wider proposal.
    effort = ((500, 700, 2500), 10) if LENSES in likelihoods else ((1000, 2000, 3000, 12000), 4)
    points, weights = sample(model, truth, *effort)
    labels = [params[name]["latex"] for name in NAMES]
    return MCSamples(samples=points[:, :2], weights=weights, names=NAMES, labels=labels, sampler="uncorrelated")


def main(folder: Path) -> None:
    counts, tied = write_survey(folder, *cosmologies(), [20, 40, 300], [0.2, 0.4, 0.6], fiducial_omegam=0.35)
    free = tied | {"samples": {name: sample | {"halo_bias": None} for name, sample in tied["samples"].items()}}
    cases = {
        "Cluster lensing and clustering": {LENSES: free},
        "Counts with inverted masses": {COUNTS: counts},
        "Both, free bias": {COUNTS: counts, LENSES: free},
        "Both, halo bias": {COUNTS: counts, LENSES: tied},
    }
    chains = {}
    for case, likelihoods in cases.items():
        chain = chains[case] = fit(likelihoods)
        results = (
            f"{name} = {chain.mean(name):.4f} ± {chain.std(name):.4f} "
            f"({(chain.mean(name) - COSMOLOGY[name]) / chain.std(name):+.2f}σ)"
            for name in NAMES
        )
        area, noise = np.sqrt(np.linalg.det(chain.cov())), np.linalg.norm(chain.weights) / chain.weights.sum()
        print(f"{case}: {', '.join(results)}; sqrt(det cov) {area:.2e}; sampling noise {noise:.2f}σ", flush=True)

    figure = plots.get_single_plotter(width_inch=5.5)
    figure.plot_2d(list(chains.values()), *NAMES, filled=True, lims=[0.15, 0.45, 0.6, 1.15])
    figure.add_legend(list(chains), legend_loc="upper right")
    plt.plot(*(COSMOLOGY[name] for name in NAMES), "k+", markersize=12)
    figure.export(str(ROOT / "docs" / "figures" / "counts_mock.png"), dpi=110)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
