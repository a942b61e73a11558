"""The geometry of a plant's equations: what its inputs can do to its outputs, and where they cannot."""
