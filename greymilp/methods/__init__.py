"""The solution methods: big-M MILP, vertex enumeration, and branching."""
