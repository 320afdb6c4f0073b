"""Parquet files."""

import io
import json
from typing import Any

import pandas as pd

from sgcjax._extras import require
from sgcjax.data import limits
from sgcjax.data.frames import TableSource

# Parquet keeps the order of categories only if they are text, so that of others goes in `attrs`.
_ORDERS = "category_orders"


class ParquetFile(TableSource):
    def __init__(self, data: bytes, name: str) -> None:
        parquet = require("pyarrow.parquet", "files", "Reading Parquet")
        self._name, self._size = name, len(data)
        self._file = parquet.ParquetFile(io.BytesIO(data))
        limits.check_file_shape(name, self._file.metadata.num_rows, self._file.metadata.num_columns)
        schema = self._file.schema_arrow
        written = schema.pandas_metadata or {}
        self._fields = [
            each for each in schema.names if each not in written.get("index_columns", ())
        ]
        self._categories = {
            column["field_name"]: column["metadata"]["ordered"]
            for column in written.get("columns", ())
            if column["pandas_type"] == "categorical"
        }
        self._attrs = json.loads((schema.metadata or {}).get(b"PANDAS_ATTRS", "{}"))
        # pandas records names that are not text, such as numbers, and restores them.
        by_text = all(
            level["pandas_type"] == "unicode" for level in written.get("column_indexes", ())
        )
        plain = by_text and len(written.get("column_indexes", ())) < 2
        self.names = self._fields if plain else schema.empty_table().to_pandas().columns.tolist()

    def columns_at(self, positions: list[int]) -> pd.DataFrame:
        cells = self._file.metadata.num_rows * len(positions)
        limits.check_file_cells(self._name, cells, self._size)
        fields = [self._fields[j] for j in positions]
        table = self._file.read(list(dict.fromkeys(fields)), use_pandas_metadata=True)
        table.validate(full=True)
        frame = table.to_pandas()
        attrs = dict(self._attrs)
        orders = attrs.pop(_ORDERS, {})
        for place, (field, name) in enumerate(zip(fields, frame.columns, strict=True)):
            if self._has_lost_order(field, table[field]):
                frame.isetitem(place, frame.iloc[:, place].cat.as_unordered())
                attrs["order_lost"] = [*attrs.get("order_lost", ()), name]
            if field not in self._categories or frame.dtypes.iloc[place].kind not in "iuf":
                continue
            values = frame.iloc[:, place]
            if field in orders and values.dropna().isin(orders[field]).all():
                frame.isetitem(place, pd.Categorical(values, orders[field], ordered=True))
            else:
                doubt = "order_lost" if self._categories[field] else "nominal"
                attrs[doubt] = [*attrs.get(doubt, ()), name]
        frame.attrs = attrs
        return frame

    def _has_lost_order(self, field: str, column: Any) -> bool:
        """Whether ordered categories of text come in an order that the file does not vouch for.

        Their order is that of a dictionary page. Without one in every group of rows, or where the
        groups disagree, Arrow puts them in order of appearance.
        """
        if not getattr(column.type, "ordered", False):
            return False
        metadata = self._file.metadata
        place = [each.path for each in self._file.schema].index(field)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        orders = [chunk.dictionary.to_pylist() for chunk in column.chunks]
        return not (
            all(group.column(place).has_dictionary_page for group in groups)
            and all(order == orders[0] for order in orders)
        )


def category_orders(table: pd.DataFrame) -> dict[str, Any]:
    """The entry of `attrs` with which the order of numeric categories survives in Parquet."""
    orders = {
        str(name): dtype.categories.tolist()
        for name, dtype in table.dtypes.items()
        if getattr(dtype, "ordered", False) and dtype.categories.dtype.kind in "iuf"
    }
    return {_ORDERS: orders} if orders else {}
