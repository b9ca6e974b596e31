"""Models made of users' Python functions."""
