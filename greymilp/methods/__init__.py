"""The methods beside the tree: the big-M MILP, the paper's enumeration, and diagnosis."""
