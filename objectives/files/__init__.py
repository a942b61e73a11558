"""Problem files: reading, checking and choosing among their cases."""
