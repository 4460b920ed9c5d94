"""Turn the arguments and results of steps into JSON and Parquet, and back.

Only the package's own dataclasses, models and enums are rebuilt, so that opening a cache runs
nobody's code. Whatever JSON has no form for stands as `{"$": [tag, ...]}`.
"""

import binascii
import dataclasses
import functools
import importlib
import io
from collections.abc import Callable, Mapping
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import BaseModel

from trialpool.estimates.tagged import Tagged
from trialpool.workflow.folder import cache
from trialpool.workflow.jobs import CachedTable

_PLAIN = frozenset([type(None), bool, int, float, str])
_MANY_ROWS = 10


def _is_table(items: list[Any]) -> bool:
    """Return True for many rows with the same columns, which need then be named only once."""
    if len(items) < _MANY_ROWS or not isinstance(items[0], dict) or not items[0]:
        return False
    return all(isinstance(row, dict) and list(row) == list(items[0]) for row in items)


class Encoder:
    """Turns a value into plain ones. `special` may give the tagged form of a value first."""

    def __init__(self, special: Callable[[Any], list[Any] | None] = lambda _: None) -> None:
        self._special = special

    def __call__(self, value: Any) -> Any:
        if type(value) in _PLAIN:
            return value
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, list) and not _is_table(value):
            return [item if type(item) in _PLAIN else self(item) for item in value]
        if isinstance(value, dict) and all(type(key) is str and key != "$" for key in value):
            return {key: self(item) for key, item in value.items()}
        return {"$": self._special(value) or self._tagged(value)}

    def _tagged(self, value: Any) -> list[Any]:
        if isinstance(value, list):
            columns = [self([row[key] for row in value]) for key in value[0]]
            return ["rows", self(list(value[0])), columns]
        if isinstance(value, tuple):
            return ["tuple", self(list(value))]
        if isinstance(value, dict):
            return ["dict", self([list(pair) for pair in value.items()])]
        if isinstance(value, np.ndarray):
            content = binascii.b2a_base64(value.tobytes(), newline=False).decode()
            return ["array", content, value.dtype.str, list(value.shape)]
        if isinstance(value, pd.DataFrame):
            columns = [self(column.tolist()) for _, column in value.items()]
            return ["frame", self(_layout(value)), columns]
        return ["object", type(value).__module__, type(value).__name__, self._content(value)]

    def _content(self, value: Any) -> Any:
        if isinstance(value, Tagged):
            return [str(value), self(vars(value))]
        if isinstance(value, Enum):
            return value.value
        if isinstance(value, BaseModel):
            return self(value.model_dump(exclude_defaults=True))
        fields = ((name, getattr(value, name)) for name in _field_names(value.__class__))
        return {name: item if type(item) in _PLAIN else self(item) for name, item in fields}


@functools.cache
def _field_names(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


def _layout(frame: pd.DataFrame) -> list[tuple[str, str, list[Any] | None]]:
    """Return each column's name and type, and its categories if it has any."""
    return [
        (str(name), kind.name, list(kind.categories) if kind.name == "category" else None)
        for name, kind in frame.dtypes.items()
    ]


def _frame(layout: list[tuple[str, str, list[Any] | None]], columns: list[Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            name: pd.Series(values, dtype=kind)
            if categories is None
            else pd.Categorical(values, categories)
            for (name, kind, categories), values in zip(layout, columns, strict=True)
        }
    )


def _array(content: str, kind: str, shape: list[int]) -> Any:
    return np.frombuffer(bytearray(binascii.a2b_base64(content)), kind).reshape(shape)


def _rows(keys: list[str], columns: list[list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]


@functools.cache
def _own_class(module: str, name: str) -> Any:
    if module.partition(".")[0] != "trialpool":
        raise ValueError(f"{module} is no part of trialpool")
    kind = getattr(importlib.import_module(module), name)
    is_data = issubclass(kind, Tagged | Enum | BaseModel) or dataclasses.is_dataclass(kind)
    if not is_data or kind.__module__ != module:
        raise ValueError(f"{name} is not stored")
    return kind


def _object(module: str, name: str, content: Any) -> Any:
    kind = _own_class(module, name)
    if issubclass(kind, Tagged):
        return kind.restored(*content)
    return kind(content) if issubclass(kind, Enum) else kind(**content)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "tuple": tuple,
    "dict": dict,
    "rows": _rows,
    "array": _array,
    "frame": _frame,
    "object": _object,
}


class Decoder:
    """Undoes `Encoder`. `special` has a builder for each tag that its `special` gave."""

    def __init__(self, special: Mapping[str, Callable[..., Any]]) -> None:
        self._builders = {**_BUILDERS, **special}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, list):
            return [item if type(item) in _PLAIN else self(item) for item in value]
        if not isinstance(value, dict):
            return value
        if "$" in value:
            tag, *parts = self(value["$"])
            return self._builders[tag](*parts)
        return {key: item if type(item) in _PLAIN else self(item) for key, item in value.items()}


def _parquet(table: CachedTable) -> bytes:
    names = [table.headers.get(name, name) for name in table.frame]
    columns = [pa.array(column, from_pandas=True) for _, column in table.frame.items()]
    stream = io.BytesIO()
    pq.write_table(pa.table(columns, names), stream)
    return stream.getvalue()


def write(path: Path, result: object, table: CachedTable | None = None) -> None:
    """Write a job's record, and its table beside it."""

    def as_table(value: Any) -> list[Any] | None:
        return ["table", Encoder()(_layout(value))] if table and value is table.frame else None

    cache.write_record(path, Encoder(as_table)(result), _parquet(table) if table else b"")


class StoredResult:
    """The result of a finished job. Only the part that is asked for is rebuilt."""

    def __init__(self, path: Path) -> None:
        self._path, self._record = path, cache.read_record(path)

    def _table(self, layout: list[tuple[str, str, list[Any] | None]]) -> pd.DataFrame:
        with cache.table_beside(self._path).open("rb") as stream:
            columns = pq.ParquetFile(stream).read(use_threads=False).columns
        return _frame(layout, [column.to_pandas() for column in columns])

    def read(self, part: str = "") -> Any:
        """Return the result, or the named field of a result that is a dataclass."""
        encoded = self._record["$"][-1][part] if part else self._record
        return Decoder({"table": self._table})(encoded)
