"""Terms such as `abs` and `maximum`, as columns and rows that the user never sees."""
