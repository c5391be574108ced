"""The pessimistic optimum: the best plan if the follower's ties go against the leader.

`solve` is the entrance. `search` lowers the bound by relaxations, and suggests plans. `plans`
checks each plan on the written table, which alone gives it a value.
"""
