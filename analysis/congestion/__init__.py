"""`explain`: the causes of congestion prices."""
