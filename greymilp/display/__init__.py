"""Text, HTML and pandas views of plain names and numbers. Nothing here knows a model."""
