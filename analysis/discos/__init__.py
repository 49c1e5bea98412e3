"""`equilibrium`: the distribution companies' game."""
