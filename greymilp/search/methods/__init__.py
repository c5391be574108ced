"""The methods beside the tree: the big-M MILP and the paper's enumeration."""
