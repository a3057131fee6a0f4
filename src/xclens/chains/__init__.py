"""Sampling, and summaries and plots of finished runs."""
