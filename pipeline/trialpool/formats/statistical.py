"""The files of Stata, SPSS, SAS and R, and Parquet."""

import io
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from trialpool.config.data import FileEntry
from trialpool.formats.table import Table, Unreadable, check_size, find_header, from_frame


def read_parquet(data: bytes) -> Table:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(io.BytesIO(data))
    check_size(file.metadata.num_rows, file.metadata.num_columns)
    return from_frame(file.read().to_pandas(ignore_metadata=True))


def read_readstat(data: bytes, kind: str, entry: FileEntry) -> Table:
    """Values declared missing in the file arrive as missing."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    options = {"encoding": entry.encoding} if entry.encoding else {}
    _, header = read(io.BytesIO(data), metadataonly=True, **options)
    check_size(header.number_rows or 0, header.number_columns or 0)
    frame, details = read(io.BytesIO(data), **options)
    return from_frame(frame, details.variable_value_labels)


class _RClasses:
    """Converters for R's dates and for the labelled columns of the haven package."""

    def __init__(self) -> None:
        import rdata

        self.labels: dict[int, dict[Any, str]] = {}
        self._keep_alive: list[Any] = []
        self.converters: dict[Any, Any] = {
            **rdata.conversion.DEFAULT_CLASS_MAP,
            "data.frame": self._frame,
            "Date": lambda days, _: pd.to_datetime(self._floats(days), unit="D"),
            "POSIXct": lambda seconds, _: pd.to_datetime(self._floats(seconds), unit="s"),
            "haven_labelled": self._labelled,
            "haven_labelled_spss": self._labelled,
        }

    @staticmethod
    def _floats(values: Any) -> Any:
        return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)

    def _labelled(self, values: Any, attributes: Any) -> pd.Series:
        series = pd.Series(self._plain(values))
        series = series.mask(series.isin(list(np.ravel(attributes.get("na_values", [])))))
        if "na_range" in attributes:
            series = series.mask(series.between(*attributes["na_range"]))
        if (codes := attributes.get("labels")) is not None:
            names = next(iter(codes.coords.values())).values
            self.labels[id(series)] = dict(zip(codes.values.tolist(), names, strict=True))
            self._keep_alive.append(series)
        return series

    @staticmethod
    def _plain(values: Any) -> Any:
        if isinstance(values, np.ma.MaskedArray):
            return np.where(np.ma.getmaskarray(values), np.nan, values.data.astype(object))
        return values

    def _frame(self, columns: Any, _: Any) -> pd.DataFrame:
        frame = pd.DataFrame({str(name): self._plain(value) for name, value in columns.items()})
        frame.attrs = {
            str(name): self.labels[id(value)]
            for name, value in columns.items()
            if id(value) in self.labels
        }
        return frame


def read_r(data: bytes, kind: str, entry: FileEntry, wanted: Collection[str]) -> Table:
    import rdata

    from trialpool.formats.workbooks import choose_sheet

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # one for each class, such as tibble, that adds nothing
        parsed = rdata.parser.parse_data(data, extension=f".{kind}")
        content = rdata.conversion.convert(
            parsed, _RClasses().converters, default_encoding=entry.encoding or "utf-8"
        )
    objects = content if isinstance(content, dict) else {entry.sheet or "": content}
    frames = {str(k): value for k, value in objects.items() if isinstance(value, pd.DataFrame)}
    if not frames:
        raise Unreadable("it holds no data frame", "Save the data as a data frame")
    hits = [find_header([list(frame.columns)], wanted)[1] for frame in frames.values()]
    frame = frames[choose_sheet(list(frames), entry.sheet, hits)]
    return from_frame(frame, {str(name): labels for name, labels in frame.attrs.items()})
