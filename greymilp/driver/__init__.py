"""Take a task through the chain of reductions and the search, here or on workers."""
