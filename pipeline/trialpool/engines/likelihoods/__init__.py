"""The log likelihood, score and information of one study's regression."""
