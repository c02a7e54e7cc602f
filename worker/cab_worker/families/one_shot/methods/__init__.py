"""Sequential methods that only make sense for one-shot tests."""
