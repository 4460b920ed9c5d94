"""What the methods take (studies) and what they give (results)."""
