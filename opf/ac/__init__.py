"""The AC network, what only it has, and clearing on it."""
