"""One folder per method, with its forecaster, its engine and their helpers."""
