"""A field as xarray's backends present their arrays. xarray is optional, so this is imported only on use."""

from typing import TYPE_CHECKING, Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

if TYPE_CHECKING:
    from parflow_mp.results._lazy_field import Field


class _Stored(BackendArray):
    def __init__(self, field: "Field") -> None:
        self._field, self.shape, self.dtype = field, field.shape, field.dtype

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, lambda basic: np.asarray(self._field[basic])
        )


def lazy_data(field: "Field") -> Any:
    return indexing.LazilyIndexedArray(_Stored(field))
