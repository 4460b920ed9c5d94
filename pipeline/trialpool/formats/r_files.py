"""Read a data frame from an R file. Only needed columns are converted, as others may fail."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import rdata
from rdata.parser import RObjectType

from trialpool.config.data import FileEntry
from trialpool.formats.cells.stored_dates import DAY, datetimes_from_seconds
from trialpool.formats.table import ExpectedColumns, Table, Unreadable, from_frame, headers_of
from trialpool.formats.workbooks.reader import choose_sheet, sheet_hits


def _floats(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _unmasked(values: Any) -> Any:
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, values.data.astype(object))
    return values


def _labelled(values: Any, attributes: Any) -> pd.Series:
    """Blank the codes that haven declares as missing."""
    series = pd.Series(_unmasked(values))
    series = series.mask(series.isin(list(np.ravel(attributes.get("na_values", [])))))
    if "na_range" in attributes:
        series = series.mask(series.between(*attributes["na_range"]))
    return series


def _factor(codes: Any, attributes: Any) -> Any:
    """Return a factor's labels. A level that is itself NA, as after addNA, is missing."""
    levels = np.array([None, *attributes["levels"]], dtype=object)
    return levels[np.nan_to_num(_floats(codes)).astype(int)]


def _integer64(values: Any, _: Any) -> Any:
    """Decode the integers of the bit64 package, which keeps their bits in doubles."""
    whole = np.ascontiguousarray(np.ma.getdata(values), dtype=float).view(np.int64)
    return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)


_CLASSES: dict[Any, Any] = {
    "Date": lambda days, _: datetimes_from_seconds(DAY * _floats(days)),
    "POSIXct": lambda seconds, _: datetimes_from_seconds(_floats(seconds)),
    "factor": _factor,
    "integer64": _integer64,
    "haven_labelled": _labelled,
    "haven_labelled_spss": _labelled,
}


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    """Yield the names and the unconverted values of a pair list."""
    while node is not None and node.info.type == RObjectType.LIST:
        if (tag := node.tag) is not None:
            symbol = tag.referenced_object or tag
            yield symbol.value.value.decode(errors="replace"), node.value[0]
        node = node.value[1]


@dataclass(frozen=True)
class _Object:
    """An R object as it was parsed, whose parts are converted only when they are asked for."""

    node: Any
    converter: Any

    def converted(self) -> Any:
        return self.converter.convert(self.node)

    def attribute(self, name: str) -> "_Object | None":
        node = dict(_pairs(self.node.attributes)).get(name)
        return None if node is None else _Object(node, self.converter)

    def listed(self, attribute: str) -> list[Any]:
        value = self.attribute(attribute)
        values = None if value is None else value.converted()
        return [] if values is None else list(values)

    @property
    def is_list(self) -> bool:
        return bool(self.node.info.type == RObjectType.VEC)

    @property
    def is_frame(self) -> bool:
        return self.is_list and "data.frame" in self.listed("class")

    def items(self) -> list[tuple[str, "_Object"]]:
        """Return the named parts of a list. Two may have one name."""
        names = self.listed("names")
        parts = self.node.value if names else []
        return [(str(n), _Object(p, self.converter)) for n, p in zip(names, parts, strict=True)]

    def row_count(self) -> int:
        """Return a data frame's number of rows. R writes the row names 1 to n as NA and -n."""
        names = self.listed("row.names")
        return abs(int(names[1])) if len(names) == 2 and names[0] is np.ma.masked else len(names)


@dataclass(frozen=True)
class _Column:
    name: str
    vector: _Object
    part: int | None = None
    """Its position, if it is a column of a matrix."""

    def values(self, size: int) -> Any:
        if self.vector.is_list:
            return np.full(size, "(an R list)", dtype=object)
        values = self.vector.converted()
        values = _unmasked(values.values if hasattr(values, "coords") else values)
        if self.part is None:
            return values
        return np.reshape(values, (size, -1), order="F")[:, self.part]

    def value_labels(self) -> dict[Any, str]:
        if (labels := self.vector.attribute("labels")) is None or not labels.listed("names"):
            return {}
        codes = np.asarray(labels.converted()).tolist()
        return dict(zip(codes, labels.listed("names"), strict=True))


def _columns(frame: _Object) -> Iterator[_Column]:
    """Yield a frame's columns. A matrix or a nested frame gives columns called name.part."""
    for name, vector in frame.items():
        shape = vector.listed("dim")
        if vector.is_frame:
            yield from (_Column(f"{name}.{c.name}", c.vector, c.part) for c in _columns(vector))
        elif len(shape) == 2:
            dimensions = vector.attribute("dimnames")
            named = vector.converter.convert(dimensions.node.value[1]) if dimensions else None
            for i, part in enumerate(range(1, shape[1] + 1) if named is None else named):
                yield _Column(name if shape[1] == 1 else f"{name}.{part}", vector, i)
        else:
            yield _Column(name, vector)


def _frames(top: _Object, name: str) -> dict[str, _Object]:
    """Return the data frames of a file: itself, or the parts of its list or workspace."""
    if top.is_frame:
        return {name: top}
    parts = [(part, _Object(node, top.converter)) for part, node in _pairs(top.node)]
    if top.is_list and not top.listed("class"):
        parts = top.items()
    return {part: item for part, item in parts if item.is_frame}


def _table(frame: _Object, wanted: ExpectedColumns) -> Table:
    columns, size = list(_columns(frame)), frame.row_count()
    names = [column.name for column in columns]
    held = [columns[i] for i in wanted.held(headers_of(names))] if names else []
    values = pd.DataFrame({i: column.values(size) for i, column in enumerate(held)})
    labels = {column.name: column.value_labels() for column in held}
    return from_frame(values, wanted, labels, names)


def read_r(data: bytes, kind: str, entry: FileEntry, wanted: ExpectedColumns) -> Table:
    """Return the table in an rds or rda file. The key `sheet` chooses among its data frames."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # one for each class, such as AsIs, that adds nothing
        node = rdata.parser.parse_data(data, extension=f".{kind}").object
        encoding = entry.encoding or "utf-8"
        converter = rdata.conversion.SimpleConverter(_CLASSES, default_encoding=encoding)
        if not (frames := _frames(_Object(node, converter), entry.sheet or "")):
            raise Unreadable("it holds no data frame", "Save the data as a data frame")
        headers = [[[column.name for column in _columns(frame)]] for frame in frames.values()]
        name = choose_sheet(list(frames), entry.sheet, sheet_hits(headers, wanted))
        return _table(frames[name], wanted)
