"""Phrases for messages."""

import pytest

from trialpool.core.text import count


@pytest.mark.parametrize(
    ("number", "noun", "phrase"),
    [
        (1, "study", "1 study"),
        (2, "study", "2 studies"),
        (2, "key", "2 keys"),
        (0, "day", "0 days"),
        (1200, "row", "1,200 rows"),
    ],
)
def test_count_gives_the_plural(number, noun, phrase):
    assert count(number, noun) == phrase
