"""The data that methods take: the studies of one question, and each study's effect estimates."""
