"""Predictions from the matter power spectrum, and the Cobaya Theory classes."""
