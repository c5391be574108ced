"""Models as text, as files and as other libraries hold them."""
