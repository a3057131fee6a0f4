"""Counts with inverted masses, and cluster clustering, on a noiseless mock survey: alone and together.

    python validation/counts_mock.py [CASE ...]

It runs a chain for each case in chains/counts_mock, and takes up those that are already there.
"""

import logging
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import camb
import cobaya
import numpy as np
import pyccl as ccl
from cobaya.yaml import yaml_load_file
from fitting import peak
from matplotlib import rc_context

from xclens.chains import plots
from xclens.chains.run import load_run

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from cluster_mock import TRUTH, write_survey  # noqa: E402

FOLDER = ROOT / "chains" / "counts_mock"
COSMOLOGY = {"omegam": 0.29, "sigma8": 0.82, "H0": 73.0, "ombh2": 0.02268, "ns": 0.9649}
COUNTS, LENSES = "xclens.ClusterCounts", "xclens.LensingClustering"
LABELS = {
    "lenses": "lensing and clustering",
    "counts": "counts and inverted masses",
    "free_bias": "both, free bias",
    "halo_bias": "both, halo bias",
}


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


def inputs() -> dict[str, dict]:
    """Write the survey, and return the Cobaya input of each case. The priors are those of hsc_boss.yaml."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    counts, tied = write_survey(FOLDER, *cosmologies(), [20, 40, 300], [0.2, 0.4, 0.6], fiducial_omegam=0.35)
    free = tied | {"samples": {name: sample | {"halo_bias": None} for name, sample in tied["samples"].items()}}
    shipped = yaml_load_file(str(ROOT / "yaml" / "hsc_boss.yaml"))
    shared = {block: shipped[block] for block in ("theory", "params", "prior")} | {"debug": logging.WARNING}
    return {
        "lenses": shared | {"likelihood": {LENSES: free}},
        "counts": shared | {"likelihood": {COUNTS: counts}, "theory": {"xclens.CambTable": None}},
        "free_bias": shared | {"likelihood": {COUNTS: counts, LENSES: free}},
        "halo_bias": shared | {"likelihood": {COUNTS: counts, LENSES: tied}},
    }


def fit(case: str, info: dict) -> None:
    """Print each parameter's mean, width and peak, and their offsets from the truth in units of that width."""
    length = 200 if case == "counts" else 50  # alone, the counts have a thin tail
    sampler = {"xclens.Emcee": {"seed": 1, "autocorr_times": length}}
    model = cobaya.run(info | {"sampler": sampler, "output": str(FOLDER / case)}, resume=True)[1].model
    run = load_run(FOLDER / case)
    best, true = peak(model, run), peak(model, run, omegam=COSMOLOGY["omegam"], sigma8=COSMOLOGY["sigma8"])
    lines = [f"{LABELS[case]}: {run.convergence.evidence}"]
    for name, truth in (COSMOLOGY | {f"counts_{name}": value for name, value in TRUTH.items()}).items():
        if name in run.sampled:
            mean, width = run.mean_and_error(name)
            offsets = f"mean {(mean - truth) / width:+.2f}σ, peak {(best[name] - truth) / width:+.2f}σ"
            lines.append(f"  {name:20}{mean:9.4f} ± {width:.4f}  {offsets}")
    area = np.sqrt(np.linalg.det(np.cov(run.draws(["omegam", "sigma8"]).T, aweights=run.weights)))
    excess = 2 * (model.logpost(best) - model.logpost(true))
    lines.append(f"  omegam and sigma8: sqrt(det cov) {area:.2e}; their true values cost a chi2 of {excess:.2f}")
    print(*lines, sep="\n", flush=True)


def main(cases: list[str]) -> None:
    infos = inputs()
    with ProcessPoolExecutor() as pool:
        list(pool.map(fit, cases, [infos[case] for case in cases]))
    with rc_context(plots.STYLE):
        figure = plots.plane([load_run(FOLDER / case) for case in cases], [LABELS[case] for case in cases])
        figure.axes[0].plot(COSMOLOGY["omegam"], COSMOLOGY["sigma8"], "k+", markersize=12, zorder=10)
        figure.savefig(FOLDER / "counts_mock.png", dpi=100)


if __name__ == "__main__":
    main(sys.argv[1:] or list(LABELS))
