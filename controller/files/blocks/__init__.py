"""What every format is read into: blocks of named columns, and the reading of their names and cells."""
