"""What each column of an aggregate file holds, judged by its header."""
