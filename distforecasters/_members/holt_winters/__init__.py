"""Holt-Winters smoothing of curves that are laid end to end."""
