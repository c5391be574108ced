"""Decide over a finite set of cases: a grid of θ, or a table of scenarios."""
