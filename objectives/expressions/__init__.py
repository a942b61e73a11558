"""Expressions: parsed from a user's text into a graph, then differentiated, evaluated or compiled."""
