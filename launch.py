"""Install trialpool into .venv, then use it. This needs nothing but Python 3.11 to 3.14.

python launch.py [Snakemake's options]    run the analysis in config/config.yaml
python launch.py test [pytest's options]  run the tests
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def call(*command: object) -> None:
    if status := subprocess.call(list(map(str, command)), cwd=ROOT):
        sys.exit(status)


def install(extras: str) -> None:
    """Again only when the dependencies or the folder have changed."""
    stamp = ENVIRONMENT / f"installed{extras}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if not (PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted):
        print(f"Installing into {ENVIRONMENT}; this takes a minute or two.", flush=True)
        call(sys.executable, "-m", "venv", ENVIRONMENT)
        call(PYTHON, "-m", "pip", "install", "--quiet", "--editable", f".{extras}")
        stamp.write_text(wanted)
    # Some systems do not let Python cache what it compiles, which slows every start.
    call(PYTHON, "-m", "compileall", "-q", "pipeline")


def main(arguments: list[str]) -> None:
    if not (3, 11) <= sys.version_info < (3, 15):
        sys.exit("trialpool needs Python 3.11, 3.12, 3.13 or 3.14.")
    if arguments[:1] == ["test"]:
        install("[dev]")
        call(PYTHON, "-m", "pytest", *arguments[1:])
    else:
        install("")
        call(PYTHON, "-m", "trialpool", "run", ROOT, *arguments)


if __name__ == "__main__":
    main(sys.argv[1:])
