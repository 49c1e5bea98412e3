"""How a `Problem` is solved and certified. Nothing here knows an element by name."""
