"""Response curves: a formula of the test conditions, observed with Gaussian noise."""
