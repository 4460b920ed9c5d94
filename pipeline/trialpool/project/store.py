"""The cache's files: a Parquet table, with its further details as JSON in the metadata."""

import dataclasses
import json
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import ConfigDict, TypeAdapter

from trialpool.project.files import replacing

T = TypeVar("T")
_KEY = b"trialpool"


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def write(path: Path, details: Any = None, table: pd.DataFrame | None = None) -> None:
    arrow = pa.Table.from_pandas(pd.DataFrame() if table is None else table, preserve_index=False)
    metadata = {**arrow.schema.metadata, _KEY: json.dumps(details, default=_plain).encode()}
    with replacing(path) as scratch, scratch.open("wb") as stream:
        pq.write_table(arrow.replace_schema_metadata(metadata), stream)


def details(path: Path, kind: type[T]) -> T:
    with path.open("rb") as stream:
        content = json.loads(pq.ParquetFile(stream).schema_arrow.metadata[_KEY])
    # Inside a list, since a dataclass alone takes no config.
    adapter: Any = TypeAdapter(list[kind], config=ConfigDict(arbitrary_types_allowed=True))  # type: ignore[valid-type]
    found: T = adapter.validate_python([content])[0]
    return found


def table(path: Path) -> pd.DataFrame:
    with path.open("rb") as stream:
        return pq.ParquetFile(stream).read(use_threads=False).to_pandas(use_threads=False)
