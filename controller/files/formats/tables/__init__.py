"""What the formats with rows of cells share: from lines to rows, and from rows to blocks."""
