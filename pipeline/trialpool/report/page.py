"""Put the report together as one offline page."""

import platform
from collections.abc import Mapping, Sequence
from importlib import metadata, resources
from typing import Any

import jinja2
import yaml

from trialpool import __version__
from trialpool.report.parts import Section
from trialpool.report.wording import cell
from trialpool.results.prose import sources_of
from trialpool.results.result import Listing
from trialpool.text import label_key

_LIBRARIES = ("snakemake", "numpy", "scipy", "pandas", "lifelines", "miceforest", "matplotlib")
_MOST_ROWS = 600


def _references(sections: Sequence[Section]) -> list[str]:
    texts = [section.methods for section in sections]
    for part in (part for section in sections for part in section.parts):
        texts += [*part.text, *(each.caption for each in part.listings)]
        texts += [picture.caption for picture in part.pictures]
    known = yaml.safe_load(resources.files(__package__).joinpath("references.yaml").read_bytes())
    return [known[key] for key in sorted({key for text in texts for key in sources_of(text)})]


def _filled_columns(listing: Listing) -> list[str]:
    keys = dict.fromkeys(key for row in listing.rows for key in row)
    return [key for key in keys if any(cell(row.get(key)) for row in listing.rows)]


def _redacted(value: Any, hidden: set[str]) -> Any:
    if isinstance(value, Mapping):
        return {_redacted(key, hidden): _redacted(item, hidden) for key, item in value.items()}
    if isinstance(value, list):
        return [_redacted(item, hidden) for item in value]
    return "withheld" if isinstance(value, str) and label_key(value) in hidden else value


def render(
    title: str,
    sections: Sequence[Section],
    changes: Sequence[Listing],
    seed: int,
    config: Mapping[str, Any],
    checksums: Mapping[str, str],
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cell": cell, "columns": _filled_columns}
    versions = {"trialpool": __version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    names = (name for section in sections for name in section.hidden_names)
    hidden = {label_key(name) for name in names if not name.isdigit()}  # a code tells nothing
    return environment.get_template("page.html").render(
        title=title,
        sections=sections,
        changes=[listing for listing in changes if listing.rows],
        references=_references(sections),
        versions=", ".join(f"{name} {version}" for name, version in versions.items()),
        seed=seed,
        files=Listing("Input files", [{"file": f, "SHA-256": c} for f, c in checksums.items()]),
        config=yaml.safe_dump(_redacted(config, hidden), allow_unicode=True, sort_keys=False),
        most_rows=_MOST_ROWS,
    )
