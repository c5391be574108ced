"""Histories as people keep them: long, transposed, or a table for each parameter."""
