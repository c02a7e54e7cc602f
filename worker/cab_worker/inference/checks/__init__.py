"""The checks of a fitted model that every family shares."""
