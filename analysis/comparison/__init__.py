"""`compare`: AC prices beside DC prices."""
