"""What the follower's structure adds to the leader's LP. It feeds the MILP and the tree alike."""
