"""What is remembered: studies, their trials and their results."""
