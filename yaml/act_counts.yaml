# HSC-Y3 x BOSS lensing and clustering together with someone else's counts: the ACT clusters that come with SOLikeT.
# SOLikeT 0.4.2 needs NumPy 1.26, so this runs in an environment of its own (docs/counts.md).
#   cobaya-install yaml/hsc_boss.yaml -p packages    (or set XCLENS_DATA)
#   cobaya-run yaml/act_counts.yaml
!defaults [hsc_boss, parts/act_counts]
