"""Presolve: the rules that shrink a table, and their postsolve."""
