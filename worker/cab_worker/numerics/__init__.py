"""Derivatives, small matrices and Newton ascent, each for many problems at once."""
