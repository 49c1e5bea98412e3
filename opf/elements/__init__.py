"""One module for each element that any network takes: its variables, rows, costs and results."""
