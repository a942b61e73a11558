"""Sweeps: one problem optimised over a grid of its constants."""
