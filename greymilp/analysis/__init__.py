"""Questions about a model and its solutions, beyond solving it."""
