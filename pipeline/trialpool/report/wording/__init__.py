"""Numbers, terms and warnings as a reader sees them."""
