"""Approximate Bayesian computation: it knows a model only as a summary of simulations."""
