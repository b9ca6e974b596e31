"""Models that are a latent Gaussian process seen through an observation law."""
