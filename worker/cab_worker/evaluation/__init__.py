"""Monte Carlo: simulated campaigns, in blocks that any engine can run, and their summaries."""
