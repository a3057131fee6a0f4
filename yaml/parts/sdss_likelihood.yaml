# The SDSS redMaPPer counts and masses, for sdss_counts.yaml and joint.yaml.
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
