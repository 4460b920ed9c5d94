"""What methods take: the studies of one question, and their own effects."""
