"""Estimates and intervals, for any model."""
