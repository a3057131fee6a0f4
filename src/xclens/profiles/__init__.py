"""Stand-alone inversions: a measurement and a cosmology in, 3D profiles out."""
