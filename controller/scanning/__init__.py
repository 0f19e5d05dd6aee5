"""Planning a scan and carrying it out."""
