"""What a model returns: its tables, its folder, and its form as a solved case."""
