# What act_counts.yaml adds to hsc_boss.yaml. SOLikeT holds its mass-observable relation fixed, so the errors that
# this gives are too small: it shows how to combine, and is not a measurement.
likelihood:
  soliket.ClusterLikelihood:
    speed: 1

output: chains/act_counts
