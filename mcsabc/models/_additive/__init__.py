"""Sums of latent terms."""
