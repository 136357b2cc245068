"""Results as plain JSON data."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from tiepoint.results.display import Displayed


def json_data(value: Any) -> Any:
    """Tables become lists of rows, and NaN or infinity becomes None."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, np.generic):
        return json_data(value.item())
    if isinstance(value, pd.DataFrame):
        names = list(map(str, value.columns))
        columns = [_cells(cells) for _, cells in value.items()]
        return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
    if isinstance(value, Mapping):
        return {str(key): json_data(entry) for key, entry in value.items()}
    if hasattr(value, "to_dict"):
        return json_data(value.to_dict())
    if is_dataclass(value):
        return json_fields(value)
    if value is pd.NA:
        return None
    return [json_data(entry) for entry in value]


def _cells(column: pd.Series[Any]) -> list[Any]:
    """A column of numbers is converted at once, which matters on 10,000 buses."""
    if column.dtype != np.float64:
        return [json_data(cell) for cell in column.tolist()]
    numbers = column.to_numpy()
    return list(np.where(np.isfinite(numbers), numbers.astype(object), np.array(None)))


class JsonResult(Displayed):
    """A result whose JSON is its fields."""

    _NOT_IN_JSON: ClassVar[tuple[str, ...]] = ()

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return json_fields(self, *self._NOT_IN_JSON)


def json_fields(record: Any, *left_out: str) -> dict[str, Any]:
    """A dataclass's fields as JSON data."""
    names = (field.name for field in fields(record) if field.name not in left_out)
    return {name: json_data(getattr(record, name)) for name in names}
