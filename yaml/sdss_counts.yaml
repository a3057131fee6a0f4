# SDSS redMaPPer cluster counts with weak-lensing masses, set up as in Costanzi et al. 2019 (arXiv:1810.09456).
# The cosmological priors are those of hsc_boss.yaml. docs/validation/counts.md gives the result.
#   cobaya-install yaml/sdss_counts.yaml -p packages    (or set XCLENS_DATA)
#   cobaya-run yaml/sdss_counts.yaml

theory:
  xclens.CambTable:

likelihood:
  xclens.ClusterCounts:
    release: sdss_redmapper_counts
    counts:
      file: NC_5lbin_1zbin_redmapper_dr8_public_v5.10_gt20_misc_corr_v2.dat
      systematic_cov: COV_NC_MISC_5lbin_1zbin_v2.dat  # of the correction for miscentring
    # The area, the redshift errors and the lensing weights are read off the fits in the authors' code.
    area: 10250
    photoz_scatter: [[0.1, 0.0062], [0.2, 0.0061], [0.3, 0.0136], [0.34, 0.0171]]
    photoz_bias: 0.002
    selection:  # the errors in richness, projection included
      z: z_in_talbe_v27.dat
      richness: l_in_talbe_v27.dat
      files:
        - int_P_lob_ltr_ztr_Deltal_1_v27.dat
        - int_P_lob_ltr_ztr_Deltal_2_v27.dat
        - int_P_lob_ltr_ztr_Deltal_3_v27.dat
        - int_P_lob_ltr_ztr_Deltal_4_v27.dat
        - int_P_lob_ltr_ztr_Deltal_5_v27.dat
    relation: hod
    mass_function_pivot: 3.52e+12  # where the two errors in COV_HMF_nuis_40sim.dat are independent
    mean_masses:
      file: LogWLMass_5lbin_1zbin_redmapper_dr8_public_v5.10_v3.dat
      cov: COV_matrix_WL_Log10masses_5lbin_1zbin_redmapper_dr8_public_v5.10_bias_v4.dat
      omegam: 0.3
      omegam_slope: logMdOm_SDSS_v3.dat
      z_weight: [[0.1, 2.29], [0.15, 1.51], [0.2, 1.0], [0.25, 0.66], [0.3, 0.44]]

params:
  omegam:
    prior: {min: 0.1, max: 0.6}
    ref: {dist: norm, loc: 0.25, scale: 0.005}
    proposal: 0.02
    drop: true
    latex: \Omega_\mathrm{m}
  sigma8: {prior: {min: 0.4, max: 1.4}, ref: {dist: norm, loc: 0.85, scale: 0.01}, proposal: 0.03, latex: \sigma_8}
  H0: {prior: {min: 64, max: 82}, ref: {dist: norm, loc: 70, scale: 1}, proposal: 3, latex: H_0}
  ombh2: {prior: {dist: norm, loc: 0.02268, scale: 0.00038}, proposal: 0.0004, latex: '\Omega_\mathrm{b}h^2'}
  ns: {prior: {dist: norm, loc: 0.9649, scale: 0.0126}, proposal: 0.012, latex: 'n_\mathrm{s}'}
  mnu: 0.06
  omch2:
    value: "lambda omegam, H0, ombh2, mnu: omegam * (H0 / 100)**2 - ombh2 - mnu / 93.14"
    derived: false
  S8: {derived: 'lambda omegam, sigma8: sigma8 * (omegam / 0.3)**0.5', latex: S_8}

  counts_evolution: 0  # there is one redshift bin
  counts_hmf_amplitude: {prior: {dist: norm, loc: 0.9683, scale: 0.0089}, proposal: 0.0089}
  counts_hmf_slope: {prior: {dist: norm, loc: 0.0363, scale: 0.0137}, proposal: 0.0137}

sampler:
  mcmc: {Rminus1_stop: 0.02, seed: 1}

output: chains/sdss_counts
