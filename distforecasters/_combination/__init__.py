"""The only place where forecasts are weighed."""
