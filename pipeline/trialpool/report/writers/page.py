"""Render the report as one HTML page that works offline."""

import html
import platform
from collections.abc import Mapping, Sequence
from importlib import metadata
from typing import Any

import jinja2
import yaml

from trialpool import __version__
from trialpool.estimates.result import Listing
from trialpool.report.assembly import Report, references
from trialpool.report.outcome_results import in_words
from trialpool.report.parts import Part, Picture, Topic, summary_columns
from trialpool.report.wording.labels import capital
from trialpool.report.wording.numbers import cell, filled_columns

_ALWAYS_USED = ("snakemake", "numpy", "scipy", "pandas", "reportlab")
_MOST_ROWS = 600


def _drawing(picture: Picture) -> str:
    """Return a picture's SVG. A tall picture gets an id, by which its printed pages refer to it."""
    named = f'<g id="{html.escape(picture.file)}"' if picture.cuts else "<g"
    return picture.svg.replace("<g", named, 1)


def versions(report: Report) -> str:
    """Name the software that made the report's results, with its versions."""
    used = sorted({name for section in report.sections for name in section.libraries})
    by_name = {"trialpool": __version__, "Python": platform.python_version()}
    by_name |= {name: metadata.version(name) for name in (*_ALWAYS_USED, *used)}
    return ", ".join(f"{name} {version}" for name, version in by_name.items())


def render(
    title: str,
    report: Report,
    changes: Sequence[Listing],
    seed: int,
    config: Mapping[str, Any],
    checksums: Mapping[str, str],
) -> str:
    """Return the HTML of the report."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cell": cell, "columns": filled_columns, "capital": capital}
    environment.filters |= {"drawing": _drawing, "summary_columns": summary_columns}
    return environment.get_template("page.html").render(
        title=title,
        report=report,
        Topic=Topic,
        changes=[
            table for table in in_words(Part("", listings=list(changes)), {}).listings if table.rows
        ],
        references=references([part for section in report.sections for part in section.parts]),
        versions=versions(report),
        seed=seed,
        files=Listing("Input files", [{"File": f, "SHA-256": c} for f, c in checksums.items()]),
        config=yaml.safe_dump(config, allow_unicode=True, sort_keys=False),
        most_rows=_MOST_ROWS,
    )
