"""Searches. They know a problem only as an objective over the unit cube."""
