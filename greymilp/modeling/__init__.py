"""Grey numbers, expressions and models."""
