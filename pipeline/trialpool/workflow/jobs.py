"""Steps, and the jobs that call them.

A step is a typed function whose result depends on its arguments alone. `step.job(...)` puts a
call off, as `dask.delayed` does: it returns a stand-in for the result, which can be an argument of
a later job. mypy takes the stand-in for the result itself, and so checks what passes from step to
step. The Python functions `compute` such a stand-in in memory. The workflow gives each job to
Snakemake, under a digest of its arguments.
"""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, NoReturn, ParamSpec, TypeVar, cast

import pandas as pd

from trialpool.workflow.folder.files import DataFile

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True)
class CachedTable:
    """The table that a job leaves in the cache, for an analyst to open."""

    frame: pd.DataFrame
    """If the job's result holds this very frame, later jobs read it back from the table."""
    headers: Mapping[str, str] = field(default_factory=dict)
    """For some of its columns, the name to give them in the file."""


TableMaker = Callable[..., CachedTable]
"""Makes a job's table from its result, which its positional arguments follow."""


@dataclass(frozen=True)
class Step(Generic[P, T]):
    function: Callable[P, T]
    rule: str
    """The Snakemake rule that runs its jobs."""
    table: TableMaker | None
    slow_imports: tuple[str, ...] = ()
    """Modules that only its jobs need. A worker loads them ahead, while earlier jobs run."""

    @property
    def name(self) -> str:
        """Its module in `steps/` and its name there, by which a worker finds it."""
        return f"{self.function.__module__.rpartition('.')[2]}.{self.function.__name__}"

    def importing(self, *modules: str) -> "Step[P, T]":
        """Return the step with these `slow_imports`."""
        return dataclasses.replace(self, slow_imports=modules)

    def job(self, about: str, /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Put off a call, and return a stand-in for its result. `about` names the job's files."""
        return cast(T, Pending(Job(self, about, args, kwargs)))


def step(rule: str, table: TableMaker | None = None) -> Callable[[Callable[P, T]], Step[P, T]]:
    """Make a function a step of the named rule."""
    return lambda function: Step(function, rule, table)


@dataclass(frozen=True, eq=False)
class Job:
    step: Step[Any, Any]
    about: str
    args: tuple[Any, ...]
    kwargs: dict[str, Any]


class Pending:
    """Stands for the result of a job, or for one field of that result."""

    def __init__(self, job: Job, part: str = "") -> None:
        self._job, self._part = job, part

    def __getattr__(self, name: str) -> "Pending":
        if self._part or name.startswith("_"):
            raise AttributeError(f"{name} is not known until the job has run")
        return Pending(self._job, name)

    def __bool__(self) -> NoReturn:
        raise TypeError("A plan cannot depend on the result of a job that has not run.")


def origin(pending: object) -> tuple[Job, str]:
    """Return the job behind a stand-in, and the field of its result that is meant, if any."""
    assert isinstance(pending, Pending)
    return pending._job, pending._part


class InMemory:
    """Runs jobs in this process, each at most once, and writes no file."""

    def __init__(self) -> None:
        self._results: dict[Job, Any] = {}

    def compute(self, value: T) -> T:
        """Return the value with each stand-in in it replaced by what it stands for."""
        return cast(T, self._resolved(value))

    def _resolved(self, value: Any) -> Any:
        if isinstance(value, Pending):
            job, part = origin(value)
            if job not in self._results:
                args, kwargs = self._resolved((job.args, job.kwargs))
                self._results[job] = job.step.function(*args, **kwargs)
            return getattr(self._results[job], part) if part else self._results[job]
        if isinstance(value, DataFile):
            return value.content()
        if isinstance(value, list | tuple):
            return type(value)(map(self._resolved, value))
        if isinstance(value, dict):
            return {key: self._resolved(item) for key, item in value.items()}
        if isinstance(value, Inputs):
            names = (each.name for each in dataclasses.fields(value))
            return type(value)(**{name: self._resolved(getattr(value, name)) for name in names})
        return value


@dataclass(frozen=True)
class Inputs:
    """The base of each dataclass that groups a step's arguments, and so may hold stand-ins."""
