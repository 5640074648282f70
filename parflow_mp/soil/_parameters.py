"""From a soil's SI parameters, by their names in a case, to the rows of its table."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from parflow_mp.soil import _rows as rows

# `model`, if it is not van Genuchten's, and the parameters. One that varies in space is an array or a Field.
Soil = Mapping[str, Any]
_Rows = dict[int, Any]


def _at_entry(alpha: Any, n: Any, air_entry: Any) -> tuple[Any, Any]:
    """ln S and M of one van Genuchten mode at air entry."""
    m, power = 1.0 - 1.0 / n, np.power(alpha * air_entry, n)
    with np.errstate(divide="ignore"):
        return -m * np.log1p(power), -np.expm1(-m * np.log1p(1.0 / power))


def _van_genuchten(soil: Soil) -> _Rows:
    log_saturation, mualem = _at_entry(soil["alpha"], soil["n"], soil.get("air_entry", 0.0))
    return {
        rows.ALPHA: soil["alpha"],
        rows.N: soil["n"],
        rows.M: 1.0 - 1.0 / soil["n"],
        rows.LOG_ENTRY_SATURATION: log_saturation,
        rows.INVERSE_ENTRY_MUALEM: 1.0 / mualem,
        rows.ENTRY_SATURATION: np.exp(log_saturation),
    }


def _brooks_corey(soil: Soil) -> _Rows:
    return {rows.MODEL: rows.BROOKS_COREY, rows.ALPHA: 1.0 / soil["air_entry"], rows.N_2: soil["lambda"]}


def _gardner(soil: Soil) -> _Rows:
    return {rows.MODEL: rows.GARDNER, rows.ALPHA: soil["alpha"]}


def _haverkamp(soil: Soil) -> _Rows:
    return {
        rows.MODEL: rows.HAVERKAMP,
        rows.ALPHA: soil["alpha_k"],
        rows.N: 1.0 + soil["gamma"],
        rows.ALPHA_2: soil["alpha"],
        rows.N_2: soil["beta"],
    }


def _durner(soil: Soil) -> _Rows:
    modes = (soil["alpha"], soil["n"], 1.0 - soil["w2"]), (soil["alpha2"], soil["n2"], soil["w2"])
    saturation = mualem = 0.0
    for alpha, n, weight in modes:
        log_saturation, share = _at_entry(alpha, n, soil.get("air_entry", 0.0))
        saturation, mualem = saturation + weight * np.exp(log_saturation), mualem + weight * alpha * share
    return {
        rows.MODEL: rows.DURNER,
        rows.ALPHA: soil["alpha"],
        rows.N: np.minimum(soil["n"], soil["n2"]),
        rows.N_1: soil["n"],
        rows.ALPHA_2: soil["alpha2"],
        rows.N_2: soil["n2"],
        rows.WEIGHT_2: soil["w2"],
        rows.ENTRY_SATURATION: saturation,
        rows.INVERSE_ENTRY_MUALEM: 1.0 / mualem,
    }


def _table(soil: Soil) -> _Rows:
    return {rows.MODEL: rows.TABLE, rows.ALPHA: soil["alpha"], rows.SPLINE: soil["spline_start"]}


_MODELS: dict[str, Callable[[Soil], _Rows]] = {
    "van_genuchten": _van_genuchten,
    "brooks_corey": _brooks_corey,
    "gardner": _gardner,
    "haverkamp": _haverkamp,
    "durner": _durner,
    "table": _table,
}


def table_rows(soil: Soil) -> _Rows:
    """The rows that are not zero. N and M are those of a smooth curve unless the model sets them."""
    common = {
        rows.THETA_R: soil["theta_r"],
        rows.THETA_S: soil["theta_s"],
        rows.N: 2.0,
        rows.M: 0.5,
        rows.TAU: soil.get("tau", 0.5),
        rows.AIR_ENTRY: soil.get("air_entry", 0.0),
    }
    if "specific_storage" in soil:
        common[rows.STORAGE] = soil["specific_storage"]
    return common | _MODELS[soil.get("model", "van_genuchten")](soil)


def rows_needed(soil: Soil) -> int:
    if soil.get("model", "van_genuchten") != "van_genuchten":
        return rows.SPLINES
    return rows.MODEL if "specific_storage" in soil else rows.STORAGE
