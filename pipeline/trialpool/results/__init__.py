"""What methods give: terms, notes, estimates, and Rubin's rules for combining them."""
