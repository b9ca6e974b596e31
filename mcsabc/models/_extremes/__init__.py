"""Max-stable processes. Inside, a data set is sites by years."""
