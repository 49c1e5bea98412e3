"""Linear and separable quadratic programs, and how they are solved. Nothing here knows a market."""
