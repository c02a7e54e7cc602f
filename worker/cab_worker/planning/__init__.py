"""Where to test next, for any model."""
