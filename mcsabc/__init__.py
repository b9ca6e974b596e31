"""Bayesian inference by ABC on stacked composite scores."""
