"""The keys of [flow]."""

from typing import Annotated, Any, Literal

from parflow_mp._errors import InputError
from parflow_mp.case._keys import BadKey, suggest
from parflow_mp.case._times import Duration, InTime, TimedSection
from parflow_mp.case._units import (
    LENGTH,
    SPEED,
)
from parflow_mp.case._values import Context, Number, Rule, Whole, below
from parflow_mp.flow._settings import Boundary, Initial


def _only_key(table: Any, keys: tuple[str, ...], allowed: str) -> str:
    """Which of `keys` a table holds."""
    for key in table if isinstance(table, dict) else ():
        if key not in keys:
            raise BadKey((key,), f"is an unknown key. {suggest(key, keys)}")
    if not isinstance(table, dict) or len(table) != 1:
        raise InputError(f"must be {allowed}")
    return str(*table)


class _BoundaryRule(Rule):
    allowed = '"closed", "free_drainage", or a table with exactly one of flux, head and water_table'

    def read(self, value: Any, context: Context | None = None) -> Boundary:
        if value in ("closed", "free_drainage"):
            return Boundary(value)
        key: Any = _only_key(value, ("flux", "head", "water_table"), self.allowed)
        with below(key):
            schedule = InTime(Number(SPEED if key == "flux" else LENGTH)).read(value[key])
        return Boundary("hydrostatic" if key == "water_table" else key, schedule)


class InitialRule(Rule):
    allowed = 'a table with exactly one of head and water_table, such as { head = "-100 cm" }'

    def read(self, value: Any, context: Context | None = None) -> Initial:
        key: Any = _only_key(value, ("head", "water_table"), self.allowed)
        with below(key):
            return Initial(key, Number(LENGTH).read(value[key]))


Side = Annotated[Boundary, _BoundaryRule()]


class FlowSection(TimedSection):
    mode: Literal["steady", "transient"]
    initial: Annotated[Initial | None, InitialRule()] = None
    top: Side = Boundary()
    bottom: Side = Boundary()
    west: Side = Boundary()
    east: Side = Boundary()
    south: Side = Boundary()
    north: Side = Boundary()
    fixed_step: Duration | None = None
    max_step: Duration | None = None
    max_iterations: Annotated[int, Whole(at_least=1, at_most=10**6)] | None = None
