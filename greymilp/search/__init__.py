"""The search that finds and proves an optimum: branch and bound, heuristics and the MILP."""
