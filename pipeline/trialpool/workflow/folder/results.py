"""Write `results/` without harm to anything that the user put or changed there.

A manifest holds the checksum of each file that a run wrote. Only a file that still has it is
replaced or removed; any other that stands in the way is moved aside.
"""

import contextlib
import hashlib
import json
import re
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from trialpool.workflow.folder.files import checksum, write_whole

RESULTS = Path("results")
REPORT = "report.html"
MANUSCRIPT = "manuscript.docx"
SUMMARY = "summary.txt"
MAIN_FILES = (
    *("estimates.csv", "weights.csv", "studies.csv", "selection.csv", "simulations.csv"),
    *("absolute.csv", "queries.csv"),
    "tables.xlsx",
)
"""The tables that every run writes."""
_MANIFEST = RESULTS / ".written.json"
_EDITED = RESULTS / "edited"
_EARLIER = Path("cache/earlier_results")
"""Not under `results/`, since the first release's results could show a participant."""
_STALE = "OUT_OF_DATE.txt"
_WARNING = (
    "These results are out of date: the config or the data have changed since, and no run of "
    "them has finished. Run trialpool again."
)
_BANNER = f'<body><p role="alert" class="warnings"><strong>{_WARNING}</strong></p>'
_FIRST_RELEASE = re.compile(
    r"(estimates|weights|studies|selection|simulations)\.csv|tables\.xlsx|report\.html"
    r"|summaries/\w+_(arms|contrasts)\.csv|simulated/\w+_[0-9a-f]{6}\.parquet"
    r"|details/(flow_of_studies_and_participants|covariates|who_measured_what|leave_one_out|egger"
    r"|baseline_characteristics|how_the_files_were_read|proportional_hazards|numbers_at_risk"
    r"|observed_beside_imputed|convergence_of_the_imputation|p_scores|power_for_the_interaction"
    r"|within_trial_information)\.csv"
)

Manifest = dict[str, dict[str, list[str]]]
"""By the rule that wrote it and by path, the checksums that a file may have."""


def _manifest() -> Manifest:
    try:
        stored = json.loads(_MANIFEST.read_bytes())
        return {
            rule: {name: list(sums) for name, sums in files.items() if _is_inside(name)}
            for rule, files in stored["written"].items()
        }
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}


def _is_inside(name: str) -> bool:
    return bool(re.fullmatch(r"(\w+/)?\w[\w.-]*", name))


def _save(manifest: Manifest) -> None:
    write_whole(_MANIFEST, json.dumps({"format": 1, "written": manifest}, indent=1, sort_keys=True))


def _has(name: str, sums: list[str]) -> bool:
    return (RESULTS / name).is_file() and checksum(RESULTS / name) in sums


def _move(name: str, folder: Path) -> Path:
    target, number = folder / name, 1
    while target.exists():
        number += 1
        target = (folder / name).with_stem(f"{Path(name).stem}_{number}")
    target.parent.mkdir(parents=True, exist_ok=True)
    return (RESULTS / name).rename(target)


def _set_aside_unrecorded() -> None:
    """Move the first release's results aside. It kept no manifest, so any may have been edited."""
    report = RESULTS / REPORT
    page = report.read_text(encoding="utf-8", errors="replace") if report.is_file() else ""
    if "How this report was made" not in page:
        return
    figures = {
        f"{stem}.{kind}"
        for stem in re.findall(r"(figures/\w+)\.svg", page)
        for kind in ("svg", "pdf")
    }
    for name in sorted(path.relative_to(RESULTS).as_posix() for path in RESULTS.rglob("*")):
        if name in figures or _FIRST_RELEASE.fullmatch(name):
            _move(name, _EARLIER)
    print(f"The results of an earlier release were moved to {_EARLIER}.", file=sys.stderr)


def publish(rule: str, files: Mapping[str, str | bytes], *, only: bool = False) -> None:
    """Write the files of one rule, which are given by their paths under `results/`.

    The rule's earlier files are removed, unless `only` these are to change.
    """
    if not all(map(_is_inside, files)):  # a name may stem from someone else's cache
        raise ValueError("A result must lie inside results/.")
    manifest = _manifest()
    if not manifest.keys() - {"stale"} and rule != "stale":
        _set_aside_unrecorded()
    contents = {name: c.encode() if isinstance(c, str) else c for name, c in files.items()}
    new = {name: [hashlib.sha256(content).hexdigest()] for name, content in contents.items()}
    old = manifest.get(rule, {})
    either = {name: [*old.get(name, []), *new.get(name, [])] for name in old | new}
    others = {name: either.pop(name) for name in old.keys() - new.keys()} if only else {}
    # Saved first, so that a killed run leaves no file that is unaccounted for.
    _save(manifest | {rule: others | either})
    for name, sums in either.items():
        path = RESULTS / name
        if path.exists() and not _has(name, sums):
            moved = _move(name, _EDITED)
            print(f"{path} was not as a run wrote it, and is kept as {moved}.", file=sys.stderr)
        if name in contents:
            write_whole(path, contents[name])
        else:
            path.unlink(missing_ok=True)
    _save(manifest | {rule: others | new})


def remove_all() -> None:
    """Remove every file that a run wrote. One that the user has changed is moved aside."""
    for rule in _manifest():
        publish(rule, {})


def is_intact(rule: str) -> bool:
    """Return True if a rule's files are all there, as it wrote them."""
    files = _manifest().get(rule, {})
    return bool(files) and all(_has(name, sums) for name, sums in files.items())


def was_written(path: str) -> bool:
    """Return True if the last run wrote this file, which is named from the project folder."""
    return any(Path(path) == RESULTS / name for files in _manifest().values() for name in files)


def check_room() -> None:
    """Snakemake copies the main files before a job replaces them, and crashes if it cannot."""
    paths = [RESULTS / name for name in (REPORT, MANUSCRIPT, *MAIN_FILES)]
    try:
        with tempfile.TemporaryFile(dir=".snakemake") as trial:
            trial.write(bytes(sum(path.stat().st_size for path in paths if path.is_file())))
    except OSError as error:
        sys.exit(
            f"The project folder has no room for new results: {error.strerror or error}.\n"
            "    Free some space, and run again: finished steps are kept."
        )


def is_marked() -> bool:
    """Return True if the results are marked as out of date."""
    return bool(_manifest().get("stale"))


def mark_out_of_date(*, in_report: bool) -> None:
    """Put a warning beside the results, and if `in_report` a banner on the report too."""
    if not (RESULTS / "estimates.csv").exists():
        return
    with contextlib.suppress(OSError):  # a full disk has its own message
        publish("stale", {_STALE: _WARNING + "\n"})
        if in_report and _has(REPORT, _manifest().get("report", {}).get(REPORT, [])):
            page = (RESULTS / REPORT).read_bytes().decode()
            if _BANNER not in page:
                publish("report", {REPORT: page.replace("<body>", _BANNER, 1)}, only=True)


def mark_current() -> None:
    publish("stale", {})
