"""Regressions of whole rows on their past and on drivers, with the features that they share."""
