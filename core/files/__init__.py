"""Read the files that researchers have into one kind of table, and say what was done on the way."""
