"""Recourse against the follower's ties: it picks its worst best reply, and the leader answers that.

`answers` solves the recourse after a known reply. `replies` finds a plan's worst reply, which gives
the plan its value. `lessons` turns that reply into aims, and `opposing` gives each aim a copy of
the follower and of the recourse, which lowers the bound.
"""
