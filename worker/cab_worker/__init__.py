"""The optimizer, the statistics and the farm."""
