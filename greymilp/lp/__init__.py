"""LPs as arrays, the solvers behind them, and the certificates that check their answers."""
