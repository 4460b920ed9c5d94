"""The cache's files. Each is Parquet, with any value's structure as JSON in its metadata.

The numbers of all its arrays stand end to end in the one column. Only the package's own classes
are rebuilt, so that opening a cache runs nobody's code.
"""

import dataclasses
import importlib
import io
import json
import math
import sys
from enum import Enum
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import BaseModel

from trialpool.arrays import Floats
from trialpool.results.tagged import Tagged
from trialpool.workflow.folder import seal
from trialpool.workflow.folder.files import write_whole

_KEY = b"trialpool"
_PLAIN = (type(None), bool, int, float, str)


def _is_table(items: list[Any]) -> bool:
    """Whether they are many rows with the same columns, which need then be named only once."""
    if len(items) < 10 or not isinstance(items[0], dict) or not items[0]:
        return False
    return all(isinstance(row, dict) and list(row) == list(items[0]) for row in items)


def _rows(keys: list[str], columns: list[list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]


class _Encoder:
    def __init__(self) -> None:
        self.arrays: list[Floats] = []
        self.length = 0

    def __call__(self, value: Any) -> Any:
        if type(value) in _PLAIN:
            return value
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, list) and not _is_table(value):
            return [item if type(item) in _PLAIN else self(item) for item in value]
        if isinstance(value, dict) and all(type(key) is str and key != "$" for key in value):
            return {key: self(item) for key, item in value.items()}
        return {"$": self._tagged(value)}

    def _tagged(self, value: Any) -> list[Any]:
        if isinstance(value, list):
            return ["rows", list(value[0]), [self([row[key] for row in value]) for key in value[0]]]
        if isinstance(value, tuple):
            return ["tuple", self(list(value))]
        if isinstance(value, dict):
            return ["dict", self([list(pair) for pair in value.items()])]
        if isinstance(value, np.ndarray):
            self.arrays.append(value.astype(float, copy=False).ravel())
            self.length += value.size
            return ["array", self.length - value.size, value.shape, value.dtype.str]
        name = [type(value).__module__, type(value).__name__]
        if isinstance(value, Tagged):
            return ["object", *name, [str(value), self(vars(value))]]
        if isinstance(value, Enum):
            return ["object", *name, value.value]
        if isinstance(value, BaseModel):
            return ["object", *name, value.model_dump()]
        if dataclasses.is_dataclass(value):
            fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
            return ["object", *name, self(fields)]
        return ["frame", [[name, *self._column(column)] for name, column in value.items()]]

    def _column(self, column: Any) -> list[Any]:
        """Its values, its labels if it is text, and its type."""
        if column.dtype.kind != "O":
            return [self(column.to_numpy()), None, column.dtype.name]
        coded = column.astype("category").cat
        return [self(coded.codes.to_numpy()), self(list(coded.categories)), column.dtype.name]


def _rebuilt(module: str, name: str, content: Any) -> Any:
    if module.partition(".")[0] != "trialpool":
        raise ValueError(f"{module} is no part of trialpool")
    kind = getattr(sys.modules.get(module) or importlib.import_module(module), name)
    if issubclass(kind, Tagged):
        return kind.restored(*content)
    if issubclass(kind, Enum):
        return kind(content)
    if not (issubclass(kind, BaseModel) or dataclasses.is_dataclass(kind)):
        raise ValueError(f"{name} is not stored")
    return kind(**content)


def _frame(columns: list[Any]) -> Any:
    import pandas as pd

    found = {}
    for name, values, labels, dtype in columns:
        coded = values if labels is None else pd.Categorical.from_codes(values, labels)
        found[name] = pd.Series(coded, dtype=dtype)
    return pd.DataFrame(found)


class _Decoder:
    def __init__(self, file: pq.ParquetFile) -> None:
        self.file = file

    @cached_property
    def numbers(self) -> Floats:
        return np.asarray(self.file.read(use_threads=False)["value"])

    def __call__(self, value: Any) -> Any:
        if isinstance(value, list):
            return [item if type(item) in _PLAIN else self(item) for item in value]
        if not isinstance(value, dict):
            return value
        if "$" not in value:
            return {
                key: item if type(item) in _PLAIN else self(item) for key, item in value.items()
            }
        tag, *parts = self(value["$"])
        if tag == "array":
            start, shape, dtype = parts
            return self.numbers[start : start + math.prod(shape)].reshape(shape).astype(dtype)
        builders: dict[str, Any] = {
            "tuple": tuple,
            "dict": dict,
            "frame": _frame,
            "rows": _rows,
            "object": _rebuilt,
        }
        return builders[tag](*parts)


def write(path: Path, value: Any = None) -> None:
    encode, stream = _Encoder(), io.BytesIO()
    metadata = {_KEY: json.dumps(encode(value)).encode(), b"seal": seal.BLANK}
    table = pa.table({"value": np.concatenate([[], *encode.arrays])})
    plain = {"use_dictionary": False, "compression": "none", "write_statistics": False}
    with pq.ParquetWriter(stream, table.schema, store_schema=False, **plain) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata(metadata)
    write_whole(path, seal.seal(bytearray(stream.getbuffer())))


def read(path: Path, key: str | None = None) -> Any:
    """The stored value; or if that is a dictionary, the entry of one `key`."""
    with path.open("rb") as stream:
        file = pq.ParquetFile(stream, thrift_string_size_limit=2**31 - 1)
        content = json.loads(file.metadata.metadata[_KEY])
        return _Decoder(file)(content if key is None else content[key])
