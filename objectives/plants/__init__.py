"""Plants, from a transfer function or from equations."""
