"""Exponential smoothing of distributions."""
