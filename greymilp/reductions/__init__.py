"""Rewritings of a table that keep its optimum, each beside its inverse."""
