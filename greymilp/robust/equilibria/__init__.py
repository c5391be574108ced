"""The worst equilibrium of followers who see each other through mirrors.

`policy` follows one equilibrium as the plan moves. `search` bounds the pessimistic optimum by such
policies. `recourse` makes the leader's recourse one more player.
"""
