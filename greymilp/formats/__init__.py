"""Models as text, files and PuLP problems."""
