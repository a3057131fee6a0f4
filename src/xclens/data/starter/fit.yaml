# A starter input. Run it with `cobaya-run fit.yaml`, then `xclens report chains/fit`.
# The files named here are a MOCK (omegam = 0.3, sigma8 = 0.8, b = 1.8): put your own in their place.
# `cobaya-doc xclens.LensingClustering` lists every option.

theory:
  xclens.MatterCorrelation:
    # CAMB runs once, for this cosmology, to set the shape of the spectrum.
    fixed_shape: {omegam: 0.3, h: 0.7, ombh2: 0.0224, ns: 0.965}

likelihood:
  xclens.LensingClustering:
    bias_nodes: 4  # 1 is a constant bias
    samples:
      mock:
        z: 0.25
        # Comoving Mpc/h and h Msun/pc^2. For other units add frame, radius_unit, signal_unit and h.
        delta_sigma: {file: ds.txt, cov: ds_cov.txt, r_min: 4}
        xi_gg: {file: xi.txt, cov: xi_cov.txt, r_min: 4}
        # or, in place of xi_gg:
        # wp: {file: wp.txt, cov: wp_cov.txt, r_min: 4, pi_max: 100}

# The data measure the product of these two. The likelihood brings its own bias parameters.
params:
  omegam:
    prior: {min: 0.2, max: 0.45}
    ref: {dist: norm, loc: 0.3, scale: 0.005}
    proposal: 0.01
    latex: \Omega_\mathrm{m}
  sigma8:
    prior: {min: 0.4, max: 1.5}
    ref: {dist: norm, loc: 0.8, scale: 0.01}
    proposal: 0.02
    latex: \sigma_8

sampler:
  mcmc:
    Rminus1_stop: 0.03
    learn_proposal_Rminus1_max: 30
    seed: 1

output: chains/fit
