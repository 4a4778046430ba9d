"""The functional autoregression."""
