"""Array maths on draws and on runs' records. Nothing here reads or writes a file."""
