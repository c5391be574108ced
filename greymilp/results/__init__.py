"""What a call returns, as plain data: `Solution`, `Sweep` and `Decision`, and their views."""
