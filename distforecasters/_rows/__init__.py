"""The kinds of row: curves, heights of a density, and samples."""
