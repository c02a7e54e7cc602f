"""The kinds of interval. Each takes a batch of fits, so a study measures the interval that a fit reports."""
