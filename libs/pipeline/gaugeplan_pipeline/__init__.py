"""The steps of each kind of job, the same on a laptop and on a cluster."""
