"""A farm that outlives its jobs: the gateway, the job store, the scheduler and the nodes."""
