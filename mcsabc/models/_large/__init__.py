"""Gaussian fields in time and memory that are linear in the sites."""
