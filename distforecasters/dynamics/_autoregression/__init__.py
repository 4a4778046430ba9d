"""The design matrix and the estimation of the vector autoregression."""
