"""What the formats with named arrays share: from nested variables to arrays, and from arrays to a block."""
