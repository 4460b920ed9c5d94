"""What every other folder needs: errors, limits, array types, and the handling of text."""
