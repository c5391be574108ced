"""Branching rules, one to a file. `visit.Rule` says what a rule must do."""
