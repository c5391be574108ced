"""The search that proves an answer: nodes, branching rules, heuristics, sharing across θ."""
