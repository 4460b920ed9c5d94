"""`trialpool init`: make a project folder. Each public function returns the lines to print."""

import os
import shutil
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from trialpool.core.errors import InputError
from trialpool.core.text import count
from trialpool.drafting.marks import MARK, open_keys
from trialpool.workflow.folder.files import CONFIG, OUR_FOLDERS, bundle

_EXAMPLE = ("config", "resources", "profiles/slurm")
_BESIDE_A_DRAFT = ("config/README.md", "profiles/slurm/config.yaml")


def _refuse_taken(targets: Iterable[Path]) -> None:
    if taken := [target for target in targets if os.path.lexists(target)]:
        sys.exit(f"{taken[0]} exists already, so nothing was written.\n    Choose a new folder.")


def _copy(names: Iterable[Path | str], folder: Path) -> None:
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(bundle() / name, folder / name)


def example(folder: Path) -> list[str]:
    paths = [path for part in _EXAMPLE for path in (bundle() / part).rglob("*") if path.is_file()]
    names = [path.relative_to(bundle()) for path in paths]
    _refuse_taken(folder / name for name in names)
    _copy(names, folder)
    return [f"Made a project in {folder}. Edit config/config.yaml there, or run it as it is."]


def _verdict(folder: Path, text: str) -> str:
    """Say whether the draft can be run as it stands."""
    from trialpool.config.yaml_document import parse
    from trialpool.workflow.config_file import load_settings
    from trialpool.workflow.in_memory import CheckedProject

    if unanswered := len(list(open_keys(parse(text, CONFIG.name).content))):
        return f"It leaves {count(unanswered, 'choice')} open: fill in each <choose ...>."
    try:
        CheckedProject.of_project(folder, load_settings(folder))
    except InputError as error:
        return f"As it stands it has {count(len(error.problems), 'problem')}, which check lists."
    return "As it stands it can be run, which does not mean that its guesses are right."


def drafted(folder: Path, named: Sequence[Path]) -> list[str]:
    from trialpool.drafting.draft import draft
    from trialpool.drafting.tables import data_files

    config = folder / CONFIG
    _refuse_taken([config])
    output_folders = [(folder / name).resolve() for name in OUR_FOLDERS]
    result = draft(data_files(named, output_folders), folder)
    config.parent.mkdir(parents=True, exist_ok=True)
    with config.open("x", encoding="utf-8") as stream:
        stream.write(result.text)
    _copy([name for name in _BESIDE_A_DRAFT if not os.path.lexists(folder / name)], folder)
    lines = [f"  {place}: {what}." for place, what in result.used.items()]
    lines += [f"  {place}: NOT USED, as {why}." for place, why in result.unused.items()]
    if outside := {place.file for place in result.used if Path(place.file).is_absolute()}:
        lines.append(
            f"Nothing was copied or moved. The config gives the full path of "
            f"{count(len(outside), 'file')} outside {folder}: correct it if a file moves."
        )
    return [
        f"Drafted {config} from:",
        *lines,
        _verdict(folder, result.text),
        f"Check each guess marked {MARK} in it, then run: trialpool check {folder}",
    ]
