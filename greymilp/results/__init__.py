"""What a call returns, as plain data: `Solution`, `Sweep`, `Decision` and the reports."""
