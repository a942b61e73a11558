"""The compiled simulation and its metrics."""
