"""Files and objects of other tools, read into plain matrices and cells, and written back."""
