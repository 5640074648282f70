"""A soil whose curves are rows of head, water content and conductivity."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from parflow_mp._errors import InputError
from parflow_mp.case._keys import BadKey
from parflow_mp.case._values import Context, Number, Rule, below


@dataclass(frozen=True)
class Rows:
    values: tuple[float, ...]  # SI
    places: tuple[str, ...]  # what to call each in a message


@dataclass(frozen=True)
class RowsOf(Rule):
    item: Number

    @property
    def allowed(self) -> str:
        return f"{{ file, column, unit }}, or a list whose items are each {self.item.allowed}"

    def read(self, value: Any, context: Context | None = None) -> Rows:
        if not isinstance(value, list):
            raise InputError(f"must be {self.allowed}")
        values = []
        for index, item in enumerate(value):
            with below(index):
                values.append(self.item.read(item))
        return Rows(tuple(values), tuple(f"item {index}" for index in range(len(values))))


def tabulated_soil(soil: dict[str, Any]) -> dict[str, Any]:
    """`soil` with its rows, which may come in any order, turned into a spline."""
    from parflow_mp.soil._spline import fit_spline

    suction, order = _suctions(soil)
    theta, conductivity = (_falling(soil.pop(key), key, suction, order) for key in ("theta", "conductivity"))
    if theta[-1] == theta[0]:
        raise BadKey("theta", "is the same in every row, but must fall as the soil dries")
    theta_r = soil.get("theta_r", 0.0)
    if not isinstance(theta_r, float) or theta_r > theta[-1]:
        raise BadKey("theta_r", f"must be a single number, and at most the driest row's {theta[-1]:g}")
    effective, kr = (theta - theta_r) / (theta[0] - theta_r), conductivity / conductivity[0]
    entry = np.flatnonzero((effective == 1.0) & (kr == 1.0))[-1]
    half_drained = np.argmax(theta <= 0.5 * (theta[0] + theta[-1]))
    return (
        {"ks": float(conductivity[0])}
        | soil
        | {
            "theta_r": theta_r,
            "theta_s": float(theta[0]),
            "air_entry": float(suction[entry]),
            "alpha": float(1.0 / suction[half_drained]),
            "spline": fit_spline(suction[entry:], effective[entry:], kr[entry:]),
        }
    )


def _suctions(soil: dict[str, Any]) -> tuple[Any, Any]:
    """Takes them out of `soil`. Gives them in rising order, and the row that each is from."""
    if ("head" in soil) == ("suction" in soil):
        raise BadKey(
            "head", "cannot be given beside suction" if "head" in soil else "is missing; give it, or suction"
        )
    key, other, sign = ("head", "suction", -1.0) if "head" in soil else ("suction", "head", 1.0)
    rows: Rows = soil.pop(key)
    if len(rows.values) < 2:
        raise BadKey(key, "must have at least two rows")
    suction = sign * np.array(rows.values) + 0.0
    order = np.argsort(suction, kind="stable")
    if suction[order[0]] < 0.0:
        found = f"{rows.values[order[0]]:g} m at {rows.places[order[0]]}"
        allowed = "zero or negative" if key == "head" else "zero or positive"
        raise BadKey(key, f"has {found}, but must be {allowed}; values of the other sign go under {other}")
    for first, second in pairwise(order):
        if suction[second] <= suction[first] * (1.0 + 1e-9):
            places = f"{rows.places[first]} and {rows.places[second]}"
            raise BadKey(key, f"has {rows.values[first]:g} m twice, at {places}; keep one, or their mean")
    return suction[order], order


def _falling(rows: Rows, key: str, suction: Any, order: Any) -> Any:
    if len(rows.values) != order.size:
        raise BadKey(key, f"has {len(rows.values)} rows, but there are {order.size} heads")
    values = np.array(rows.values)[order]
    if (rises := np.flatnonzero(np.diff(values) > 0.0)).size:
        unit = " m/s" if key == "conductivity" else ""
        wet, dry = (
            f"{values[row]:g}{unit} at a suction of {suction[row]:g} m ({rows.places[order[row]]})"
            for row in (rises[0], rises[0] + 1)
        )
        raise BadKey(key, f"rises as the soil dries, from {wet} to {dry}; mend or remove one of these rows")
    return values
