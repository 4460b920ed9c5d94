"""Tables to validated studies."""
