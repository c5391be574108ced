"""Evaluate a plan by solving the follower directly, and search for good plans with that."""
