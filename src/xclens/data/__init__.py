"""Measurements: files, units and frames. Everything past this layer is comoving and in h units."""
