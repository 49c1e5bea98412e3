"""One module for each physical or market element: its variables, rows, terms and prices."""
