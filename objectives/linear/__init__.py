"""The linearised sampled loop and its stability."""
