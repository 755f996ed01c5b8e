"""Which columns of a table are the coordinates, by their names and by their values."""
