"""R's files. Only their data frames are converted, since other objects may not convert."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import rdata
from rdata.parser import RObjectType

from trialpool.config.data import FileEntry
from trialpool.formats.table import Table, Unreadable, Wanted, from_frame
from trialpool.formats.workbooks import choose_sheet, sheet_hits

_FAR = 1e13
"""Seconds. A date past this is held at it, and is refused as no date if it is used."""


class _RClasses:
    """Converters for R's dates, long integers and matrices, and for haven's labelled columns."""

    def __init__(self) -> None:
        self.labels: dict[int, dict[Any, str]] = {}
        self._keep_alive: list[Any] = []
        self.converters: dict[Any, Any] = {
            **rdata.conversion.DEFAULT_CLASS_MAP,
            "data.frame": self._frame,
            "Date": lambda days, _: self._moments(86400 * self._floats(days)),
            "POSIXct": lambda seconds, _: self._moments(self._floats(seconds)),
            "integer64": self._long,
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

    @staticmethod
    def _moments(seconds: Any) -> Any:
        held = np.nan_to_num(np.clip(seconds, -_FAR, _FAR)).round().astype("datetime64[s]")
        return np.where(np.isnan(seconds), np.datetime64("NaT", "s"), held)

    @staticmethod
    def _long(values: Any, _: Any) -> Any:
        """The bit64 package keeps an integer's bits in a double."""
        whole = np.ascontiguousarray(np.ma.getdata(values), dtype=float).view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)

    def _flat(self, name: str, value: Any) -> Iterator[tuple[str, Any]]:
        """A matrix, or a frame within the frame, gives the columns name.part."""
        if isinstance(value, pd.DataFrame):
            yield from ((f"{name}.{part}", column) for part, column in value.items())
        elif getattr(value, "ndim", 1) == 2:
            named = getattr(value, "coords", {}).get(getattr(value, "dims", "  ")[1])
            matrix = self._plain(value if isinstance(value, np.ndarray) else value.values)
            parts = range(1, matrix.shape[1] + 1) if named is None else named.values
            for part, column in zip(parts, matrix.T, strict=True):
                yield name if len(parts) == 1 else f"{name}.{part}", column
        else:
            yield name, self._plain(value)

    def _frame(self, columns: Any, _: Any) -> pd.DataFrame:
        flat = dict(
            pair for name, value in columns.items() for pair in self._flat(str(name), value)
        )
        vectors = {name: own for name, own in flat.items() if getattr(own, "ndim", 0) == 1}
        size = max(map(len, vectors.values()), default=0)
        frame = pd.DataFrame({name: vectors.get(name, ["(an R list)"] * size) for name in flat})
        frame.attrs = {
            str(name): self.labels[id(value)]
            for name, value in columns.items()
            if id(value) in self.labels
        }
        return frame


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    """The names and values of a pair list, as yet unconverted."""
    while node is not None and node.info.type == RObjectType.LIST:
        if (tag := node.tag) is not None:
            symbol = tag.referenced_object or tag
            yield symbol.value.value.decode(errors="replace"), node.value[0]
        node = node.value[1]


def _frames(name: str, node: Any, converter: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """The object if it is a data frame, or the data frames in it if it is a plain list."""
    if node.info.type != RObjectType.VEC:
        return
    attributes = dict(_pairs(node.attributes))
    if "class" in attributes and "data.frame" in converter.convert(attributes["class"]):
        yield name, converter.convert(node)
    elif "class" not in attributes and "names" in attributes and depth == 0:
        for part, item in zip(converter.convert(attributes["names"]), node.value, strict=True):
            yield from _frames(str(part), item, converter, 1)


def read_r(data: bytes, kind: str, entry: FileEntry, wanted: Wanted) -> Table:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # one for each class, such as tibble, that adds nothing
        top = rdata.parser.parse_data(data, extension=f".{kind}").object
        converter = rdata.conversion.SimpleConverter(
            _RClasses().converters, default_encoding=entry.encoding or "utf-8"
        )
        frames = dict(_frames(entry.sheet or "", top, converter))
        for name, node in _pairs(top):
            frames |= _frames(name, node, converter, 1)
    if not frames:
        raise Unreadable("it holds no data frame", "Save the data as a data frame")
    hits = sheet_hits([[list(frame.columns)] for frame in frames.values()], wanted)
    frame = frames[choose_sheet(list(frames), entry.sheet, hits)]
    return from_frame(frame, wanted, {str(name): labels for name, labels in frame.attrs.items()})
