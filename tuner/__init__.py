"""Optimal, stability-checked gains for process controllers."""
