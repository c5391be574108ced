"""Our own model files: TOML and JSON, and the expression text in them."""
