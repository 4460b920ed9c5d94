"""What the methods return: terms, notes and estimates, and Rubin's rules for combining them."""
