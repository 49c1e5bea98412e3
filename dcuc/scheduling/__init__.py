"""`--commit`: choose which units run, for the market in the network model that was asked for."""
