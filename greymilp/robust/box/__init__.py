"""Decide over a region, where each uncertain value moves on its own within limits."""
