"""Sentences that know which works they cite, so that the report can list them."""

from typing import Self

from trialpool.estimates.tagged import Tagged, libraries_of


class Prose(Tagged):
    """Text that records the works which it cites.

    `template` has a {} for each part. The sources and libraries of the parts carry over.
    """

    sources: tuple[str, ...]
    """The cited works, as keys of report/references.yaml."""

    def __new__(cls, template: str, *parts: object) -> Self:
        sources = tuple(source for part in parts for source in sources_of(part))
        return cls.restored(template.format(*parts), {"sources": sources}).using(
            *libraries_of(parts)
        )


def sources_of(text: object) -> tuple[str, ...]:
    """Return the keys of the works that a text cites. A plain string cites none."""
    return text.sources if isinstance(text, Prose) else ()


def cite(authors: str, year: int | None = None) -> Prose:
    """Return a citation in the form "Yuan 2009"."""
    key = f"{authors} {year}" if year else authors
    return Prose.restored(key, {"sources": (key,)})


def cite_in_text(authors: str, year: int) -> Prose:
    """Return a citation in the form "Yuan (2009)"."""
    return Prose.restored(f"{authors} ({year})", vars(cite(authors, year)))


def join_sentences(*sentences: str) -> Prose:
    """Join the sentences that are not empty with spaces, keeping their citations."""
    given = [sentence for sentence in sentences if sentence]
    return Prose(" ".join("{}" for _ in given), *given)
