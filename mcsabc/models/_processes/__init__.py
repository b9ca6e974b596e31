"""Latent Gaussian processes of mean zero. Variances are in the signal's own units."""
