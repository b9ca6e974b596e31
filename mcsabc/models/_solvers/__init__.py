"""Linear algebra for a latent process that is seen through normal noise, or through EP sites."""
