"""The results over many θ: `Sweep`, and its plot."""
