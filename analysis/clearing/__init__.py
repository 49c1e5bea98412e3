"""`clear`: the day-ahead market over the horizon."""
