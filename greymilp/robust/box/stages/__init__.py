"""Decide over a region, where the follower is the planner's own second stage."""
