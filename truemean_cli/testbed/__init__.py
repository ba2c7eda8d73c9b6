"""A simulated network with a known truth, which `up` runs and `deploy` writes files for."""
