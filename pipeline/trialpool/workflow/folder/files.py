"""Opening the users' files, and writing ours so that none is ever seen half written."""

import hashlib
import os
import uuid
from pathlib import Path

from trialpool import limits
from trialpool.errors import InputError, Problem
from trialpool.text import suggestion

CONFIG = Path("config/config.yaml")
SCRATCH = ".trialpool-*.part"
OUR_FOLDERS = ("cache", "logs", "results")
PLAN = Path("cache/plan.txt")
CHECKED = "cache/checked"
"""Every fit waits for this file. As an `ancient` input it orders jobs and reruns none."""
PROBLEMS = Path("cache/problems.txt")
"""It may quote participants' cells, so it is not among the logs."""


def locate(folder: Path, file: str) -> Path:
    """The path of a data file that may be read."""

    def refuse(cause: str, remedy: str) -> InputError:
        return InputError([Problem(file, "", cause, remedy)])

    try:
        path = folder / os.path.expanduser(file)  # noqa: PTH111 (leaves an unknown ~name alone)
        if not path.exists():
            path = folder / file.replace("\\", "/")
        if not path.is_file():
            beside = sorted(p.name for p in path.parent.iterdir()) if path.parent.is_dir() else []
            cause = f"there is no such file{suggestion(path.name, beside)}"
            raise refuse(cause, "Correct the path, which is relative to the project folder")
        if any(path.resolve().is_relative_to((folder / name).resolve()) for name in OUR_FOLDERS):
            raise refuse("it lies in a folder that runs write to", "Copy it to data/ first")
        if path.stat().st_size > limits.FILE_BYTES:
            cause = f"it is past the limit of {limits.FILE_BYTES:,} bytes"
            raise refuse(cause, "Save only the columns that you need")
        path.open("rb").close()
    except (OSError, ValueError) as error:
        cause = f"it cannot be opened ({getattr(error, 'strerror', error)})"
        raise refuse(cause, "Check its name and permissions") from None
    return path


def checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def state_of(folder: Path, file: str) -> str:
    """A data file's checksum, or why it cannot be read."""
    try:
        return checksum(locate(folder, file))
    except InputError as error:
        return str(error)


def write_whole(path: Path, content: str | bytes | bytearray) -> None:
    """Through a scratch file, which takes the place of `path` once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(SCRATCH.replace("*", uuid.uuid4().hex[:12]))
    try:
        with scratch.open("wb") as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
            stream.flush()
            os.fsync(stream.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def bundle() -> Path:
    """The folder with the Snakefile: inside an installed package, or the root of a clone."""
    package = Path(__file__).resolve().parents[2]
    return package / "bundle" if (package / "bundle").is_dir() else package.parents[1]
