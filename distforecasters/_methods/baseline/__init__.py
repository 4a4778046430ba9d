"""The last period, and the mean of the past."""
