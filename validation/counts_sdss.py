"""The SDSS counts: the posterior, the best fit, and how S8 moves with each choice of the set-up.

cobaya-run yaml/sdss_counts.yaml && python validation/counts_sdss.py
"""

import logging
from copy import deepcopy
from pathlib import Path

import numpy as np
from cobaya.model import get_model
from cobaya.yaml import yaml_load_file
from getdist import loadMCSamples
from scipy.optimize import minimize

ROOT = Path(__file__).parents[1]
NAME = "xclens.ClusterCounts"
FREE = ["omegam", "sigma8", "ln_satellites", "counts_slope", "counts_hmf_amplitude", "counts_hmf_slope"]

# A label, the options that change, and the shifts of the parameters that the model is given.
VARIANTS = [
    ("as shipped", {}, {}),
    (
        "Tinker's mass function uncorrected on average",
        {},
        {"counts_hmf_amplitude": 0.0317, "counts_hmf_slope": -0.0363},
    ),
    ("masses 0.01 dex higher", {}, {"counts_lensing_bias": 10**-0.01 - 1}),
    ("the nominal area, 10,005 deg²", {"area": 10005}, {}),
    ("exact redshifts", {"photoz_scatter": 0, "photoz_bias": 0}, {}),
    ("no errors in richness", {"selection": None}, {}),
]


def best_fit(info, chain, options, shifts):
    """The posterior's maximum in FREE, with the other parameters, which the data hardly constrain, at their means."""
    info = deepcopy(info)
    info["likelihood"][NAME].update(options)
    info["params"]["counts_lensing_bias"] = 1 + shifts.get("counts_lensing_bias", 0)
    for name in shifts.keys() & set(FREE):
        info["params"][name]["prior"]["loc"] += shifts[name]
    model = get_model(info | {"debug": logging.WARNING})
    means = {name: chain.mean(name) for name in model.parameterization.sampled_params()}
    others = [name for name in means if name not in FREE]
    root = np.linalg.cholesky(chain.cov([*others, *FREE]))[len(others) :, len(others) :]

    def point(x):
        return means | {
            name: means[name] + shifts.get(name, 0) + move for name, move in zip(FREE, root @ x, strict=True)
        }

    result = minimize(
        lambda x: min(-model.logpost(point(x)), 1e6), np.zeros(len(FREE)), options={"eps": 1e-5, "gtol": 0.01}
    )
    model.logpost(point(result.x))
    return point(result.x), model.likelihood[NAME]


def main() -> None:
    chain = loadMCSamples(str(ROOT / "chains" / "sdss_counts"), settings={"ignore_rows": 0}, no_cache=True)
    for name in ("S8", "counts_log_m1", *FREE, "counts_scatter"):
        low, median, high = chain.confidence(name, np.array([0.1587, 0.5, 0.8413]))
        print(f"{name} = {median:.3f} +{high - median:.3f} -{median - low:.3f}")
    info = yaml_load_file(str(ROOT / "yaml" / "sdss_counts.yaml"))
    for label, options, shifts in VARIANTS:
        best, likelihood = best_fit(info, chain, options, shifts)
        fit = likelihood.prediction
        expected = fit.clusters.counts
        residual = likelihood.data.counts - expected
        chi2 = residual @ np.linalg.solve(np.diag(expected) + np.outer(expected, expected) * fit.cov, residual)
        print(
            f"{label}: S8 = {best['sigma8'] * (best['omegam'] / 0.3) ** 0.5:.3f}, omegam = {best['omegam']:.3f}, "
            f"chi2 = {chi2:.2f} (counts) + {-2 * fit.masses_loglike:.2f} (masses)",
            flush=True,
        )


if __name__ == "__main__":
    main()
