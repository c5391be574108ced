"""Models that were built with other libraries."""
