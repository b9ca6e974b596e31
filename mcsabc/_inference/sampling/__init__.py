"""Samplers for targets whose density can be evaluated or estimated."""
