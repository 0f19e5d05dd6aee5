"""What the blocks mean: which of them count, and which columns give position, frequency, receiver and value."""
