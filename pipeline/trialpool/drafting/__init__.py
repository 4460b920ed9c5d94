"""A first config, guessed from the user's files."""
