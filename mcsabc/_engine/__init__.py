"""Where work runs: threads, executors, budgets and checkpoints."""
