"""One job of the workflow, named by a digest of all that its result depends on.

So a result is reused exactly when code, config keys and file contents are the same; times of
files play no part.
"""

import functools
import hashlib
import json
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

from trialpool.text import plain_name

LIBRARIES = ("numpy", "scipy", "pandas", "pyarrow", "lifelines", "miceforest", "lightgbm")
_READERS = ("pyreadstat", "python-calamine", "rdata", "matplotlib")


@functools.cache
def code_version() -> str:
    """Changes with any file of the package and with the libraries that compute."""
    code = hashlib.sha256()
    package = Path(__file__).parents[1]
    for path in sorted(package.rglob("*")):
        if (
            path.suffix in (".py", ".html", ".css", ".yaml")
            and "bundle" not in path.relative_to(package).parts
        ):
            code.update(path.read_bytes())
    code.update(" ".join(map(metadata.version, (*LIBRARIES, *_READERS))).encode())
    return code.hexdigest()


def digest(*content: Any) -> str:
    """Of plain values, and of the code that works on them."""
    return hashlib.sha256(json.dumps([code_version(), *content]).encode()).hexdigest()[:20]


@dataclass(frozen=True, eq=False)
class Job:
    stage: str
    about: str
    """A name that makes its file and log recognisable."""
    spec: dict[str, Any]
    """The config keys that it needs."""
    needs: dict[str, list["Job"]] = field(default_factory=dict)
    reads: dict[str, list["Job"]] = field(default_factory=dict)
    """Jobs of which it uses only a part. `spec` identifies that part, so the rest may change."""
    size: int = 0
    """Bytes of the user's file that it reads, if any."""

    @functools.cached_property
    def key(self) -> str:
        needs = {role: [job.key for job in jobs] for role, jobs in self.needs.items()}
        return f"{plain_name(self.about) or self.stage}-{digest(self.stage, self.spec, needs)}"

    @property
    def path(self) -> str:
        return f"cache/{self.stage}/{self.key}.parquet"

    @property
    def sources(self) -> dict[str, list["Job"]]:
        return self.needs | self.reads

    @property
    def inputs(self) -> dict[str, list[str]]:
        return {role: [job.path for job in jobs] for role, jobs in self.sources.items()}

    @property
    def order(self) -> dict[str, Any]:
        """What its step is told."""
        return {"stage": self.stage, "spec": self.spec, "inputs": self.inputs, "output": self.path}

    def upstream(self) -> dict[str, "Job"]:
        """Itself and all that it needs, by key, each after what it needs."""
        found: dict[str, Job] = {}

        def visit(job: Job) -> None:
            if job.key not in found:
                for needed in (other for jobs in job.sources.values() for other in jobs):
                    visit(needed)
                found[job.key] = job

        visit(self)
        return found
