"""Whether a life model suits its tests."""
