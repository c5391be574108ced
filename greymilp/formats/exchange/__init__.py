"""The files that solvers exchange: MPS, LP and AUX."""
