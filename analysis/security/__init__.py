"""Security against outages: the rounds that find its limits, and what a result says of it."""
