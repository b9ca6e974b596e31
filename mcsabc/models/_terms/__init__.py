"""The terms of `Additive`, one to a file."""
