"""Write the files in tests/data/written with the real dsigma, CLMM, TreeCorr and sacc, from synthetic catalogues.

Needs `pip install dsigma clmm pyccl treecorr fitsio sacc`, and not xclens. Every catalogue is lensed by the same
isothermal profile, so that the tests know the right answer without asking the reader:
comoving ΔΣ = AMPLITUDE / R, in h M☉/pc² and Mpc/h, at z = 0.5 with h = 0.6.
"""

import json
import sys
from importlib.metadata import version
from pathlib import Path

import clmm
import numpy as np
import sacc
import treecorr
from astropy import constants
from astropy import units as u
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table
from dsigma.jackknife import jackknife_resampling
from dsigma.precompute import precompute
from dsigma.stacking import excess_surface_density

AMPLITUDE, Z_LENS, Z_SOURCE, H = 30.0, 0.5, 1.2, 0.6
EDGES = np.geomspace(0.5, 8, 9)  # comoving Mpc/h
COSMOLOGY = FlatLambdaCDM(100 * H, 0.3)
CHI_LENS, CHI_SOURCE = COSMOLOGY.comoving_distance([Z_LENS, Z_SOURCE]).value * H
SIGMA_CRIT = (constants.c**2 / (4 * np.pi * constants.G * u.Mpc)).to_value(u.Msun / u.pc**2) * (
    CHI_SOURCE / (CHI_LENS * (CHI_SOURCE - CHI_LENS) * (1 + Z_LENS))
)  # comoving, h M☉/pc²


def lensed_sources(rng, count, r_max=9.0):
    """Offsets (degrees) from a lens on the equator, and shears, of sources spread evenly over a disc."""
    radius, angle = r_max * np.sqrt(rng.uniform(0.001, 1, count)), rng.uniform(0, 2 * np.pi, count)
    shear = AMPLITUDE / radius / SIGMA_CRIT
    offset = np.degrees(radius / CHI_LENS)
    return offset * np.cos(angle), offset * np.sin(angle), -shear * np.cos(2 * angle), -shear * np.sin(2 * angle)


def write_dsigma(folder, rng):
    lenses = Table({"ra": 10.0 + 2 * np.arange(12), "dec": np.zeros(12), "z": np.full(12, Z_LENS)})
    lenses["w_sys"], lenses["field_jk"] = 1.0, np.arange(12)
    x, y, e_1, e_2 = lensed_sources(rng, 12 * 40_000)
    sources = Table({"ra": np.repeat(lenses["ra"].data, 40_000) - x, "dec": y, "e_1": e_1, "e_2": e_2})
    sources["z"], sources["w"] = Z_SOURCE, 1.0
    stacked = precompute(lenses.copy(), sources, EDGES, cosmology=COSMOLOGY)
    result = excess_surface_density(stacked, return_table=True)
    cov, samples = jackknife_resampling(excess_surface_density, stacked, return_samples=True)
    for suffix in ("ecsv", "csv", "fits"):
        result.write(folder / f"dsigma.{suffix}", overwrite=True)
    np.savetxt(folder / "dsigma_cov.txt", cov.value)
    np.savetxt(folder / "dsigma_jackknife.txt", np.array(samples))
    physical = precompute(lenses, sources, EDGES / H / (1 + Z_LENS) * u.Mpc, cosmology=COSMOLOGY, comoving=False)
    excess_surface_density(physical, return_table=True).write(folder / "dsigma_physical.ecsv", overwrite=True)


def write_clmm(folder, rng):
    cosmology = clmm.Cosmology(H0=100 * H, Omega_dm0=0.255, Omega_b0=0.045)
    edges = np.append(EDGES, [12, 16]) / H / (1 + Z_LENS)  # the last bin is empty
    ensemble = clmm.ClusterEnsemble("stack")
    for number in range(2):
        x, y, e_1, e_2 = lensed_sources(rng, 200_000, r_max=11.9)
        columns = {"ra": 10 - x, "dec": y, "e1": e_1, "e2": e_2, "z": np.full(len(x), Z_SOURCE)}
        galaxies = clmm.GCData(columns, meta={"coordinate_system": "euclidean"})
        cluster = clmm.GalaxyCluster(str(number), 10.0, 0.0, Z_LENS, galaxies)
        cluster.compute_tangential_and_cross_components()
        cluster.make_radial_profile("Mpc", edges, cosmo=cosmology).write(folder / "clmm_shear.csv", overwrite=True)
        cluster.compute_tangential_and_cross_components(is_deltasigma=True, cosmo=cosmology)
        ensemble.add_individual_radial_profile(cluster, cluster.make_radial_profile("Mpc", edges, cosmo=cosmology))
    profile = cluster.make_radial_profile("Mpc", edges, cosmo=cosmology, include_empty_bins=True)
    profile.write(folder / "clmm.csv", overwrite=True)
    profile.write(folder / "clmm.ecsv", overwrite=True)
    in_kpc = cluster.make_radial_profile("kpc", 1000 * edges, cosmo=cosmology)
    in_kpc.write(folder / "clmm_kpc.fits", overwrite=True)
    ensemble.make_stacked_radial_profile()
    ensemble.stacked_data.write(folder / "clmm_stack.csv", overwrite=True)


def write_treecorr(folder, rng):
    """Clustering of a Poisson sample, with TreeCorr's own numbers beside it; and tangential shear."""
    x, y, z = rng.uniform(0, 60, (3, 3000))
    data = treecorr.Catalog(x=x, y=y, z=z, npatch=10, rng=rng)
    x, y, z = rng.uniform(0, 60, (3, 6000))
    randoms = treecorr.Catalog(x=x, y=y, z=z, patch_centers=data.patch_centers)
    binning = {"min_sep": 2.0, "max_sep": 16.0, "bin_size": 0.4, "var_method": "jackknife", "num_threads": 1}
    pairs, random_pairs = treecorr.NNCorrelation(**binning), treecorr.NNCorrelation(**binning)
    pairs.process(data)
    random_pairs.process(randoms)
    pairs.calculateXi(rr=random_pairs)
    pairs.write(str(folder / "treecorr_xi.txt"), rr=random_pairs)
    for suffix in ("txt", "fits"):
        pairs.write(str(folder / f"treecorr_xi_cov.{suffix}"), rr=random_pairs, write_cov=True, precision=10)
    known = {"inner": pairs.left_edges, "outer": pairs.right_edges, "xi": pairs.xi, "cov": pairs.cov}
    (folder / "treecorr_xi.json").write_text(json.dumps({key: value.tolist() for key, value in known.items()}))
    x, y, g_1, g_2 = lensed_sources(rng, 5000)
    shear = treecorr.NGCorrelation(min_sep=0.5, max_sep=8, nbins=8, num_threads=1)
    scale = np.radians(CHI_LENS)
    shear.process(treecorr.Catalog(x=[0], y=[0]), treecorr.Catalog(x=x * scale, y=y * scale, g1=g_1, g2=g_2))
    shear.write(str(folder / "treecorr_shear.txt"))
    angular = treecorr.NGCorrelation(min_sep=1, max_sep=20, nbins=6, sep_units="arcmin", num_threads=1)
    sky = {"ra_units": "deg", "dec_units": "deg"}
    angular.process(treecorr.Catalog(ra=[0], dec=[0], **sky), treecorr.Catalog(ra=-x, dec=y, g1=g_1, g2=g_2, **sky))
    angular.write(str(folder / "treecorr_arcmin.txt"))


def write_sacc(folder):
    """Two richness bins, the second twice as strong, in CLMM's units, among counts and under one covariance."""
    data = sacc.Sacc()
    data.add_tracer("survey", "survey", 1000.0)
    data.add_tracer("bin_z", "z_0", Z_LENS - 0.1, Z_LENS + 0.1)
    for j in range(2):
        data.add_tracer("bin_richness", f"rich_{j}", 1.3 + 0.3 * j, 1.6 + 0.3 * j)
        data.add_data_point("cluster_counts", ("survey", "z_0", f"rich_{j}"), 100.0)
    for i, (inner, outer) in enumerate(zip(EDGES[:-1], EDGES[1:], strict=True)):
        data.add_tracer("bin_radius", f"r_{i}", *np.array([inner, outer, np.sqrt(inner * outer)]) / H / (1 + Z_LENS))
        mean = 2 * AMPLITUDE / (inner + outer) * 1e12 * H * (1 + Z_LENS) ** 2
        data.add_data_point("cluster_delta_sigma", ("survey", "z_0", "rich_0", f"r_{i}"), mean)
        data.add_data_point("cluster_delta_sigma", ("survey", "rich_1", "z_0", f"r_{i}"), 2 * mean)
    data.add_covariance(0.01 * np.outer(data.mean, data.mean) * (0.25 + 0.75 * np.eye(len(data))))
    data.save_fits(str(folder / "clusters.sacc"), overwrite=True)


if __name__ == "__main__":
    target = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "tests/data/written"
    write_dsigma(target, np.random.default_rng(1))
    write_clmm(target, np.random.default_rng(2))
    write_treecorr(target, np.random.default_rng(3))
    write_sacc(target)
    print(", ".join(f"{name} {version(name)}" for name in ("dsigma", "clmm", "treecorr", "sacc")))
