"""What a method returns: terms, estimates, notes and citations, and Rubin's rules."""
