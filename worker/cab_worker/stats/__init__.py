"""Standard distributions, the design matrix of factors, and nonparametric estimators."""
