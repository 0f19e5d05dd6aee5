"""Motion controllers: one file a protocol."""
