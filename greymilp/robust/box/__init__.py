"""The best and the worst case when each grey term takes any value of its own."""
