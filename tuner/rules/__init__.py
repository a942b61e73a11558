"""Tuning rules: fitted to sweeps or tables, proved on the loop, and applied without a search."""
