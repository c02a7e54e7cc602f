"""Several groups under one model: their joint likelihood, the tests that compare them, and their one law."""
