"""Types, errors, limits, checks and small tools that every layer uses."""
