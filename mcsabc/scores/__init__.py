"""The composite scores that a fit stacks. ``+`` joins them, in order."""

from ._terms import Scores, conditional, consecutive, differences, named, onewise, pairwise

__all__ = ["Scores", "conditional", "consecutive", "differences", "named", "onewise", "pairwise"]
