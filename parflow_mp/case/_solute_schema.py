"""The keys of [transport] and [solutes.NAME]."""

from typing import Annotated, Any, Literal

from parflow_mp._errors import InputError
from parflow_mp._schedule import Schedule
from parflow_mp.case._times import InTime, TimedSection
from parflow_mp.case._units import (
    CONCENTRATION,
    DIFFUSIVITY,
    PER_CONCENTRATION,
)
from parflow_mp.case._values import Context, Number, Rule, Section, Whole


class TransportSection(TimedSection):
    refine: Annotated[int, Whole(at_least=1, at_most=64)] = 1
    local_stepping: bool = True


class LangmuirSection(Section):
    model: Literal["bulk_langmuir"]
    capacity: Annotated[float, Number(CONCENTRATION, at_least=0)]
    k: Annotated[float, Number(PER_CONCENTRATION, at_least=0)]


class _SorptionRule(Rule):
    allowed = '"none", or { model = "bulk_langmuir", capacity, k }'

    def read(self, value: Any, context: Context | None = None) -> LangmuirSection | None:
        if value in ("none", {"model": "none"}):
            return None
        if not isinstance(value, dict) or value.get("model") == "none":
            raise InputError(f"must be {self.allowed}")
        return LangmuirSection.model_validate(value)


class SoluteSection(Section):
    diffusion: Annotated[float, Number(DIFFUSIVITY, at_least=0)]
    inflow: Annotated[Schedule, InTime(Number(CONCENTRATION, at_least=0))]
    sorption: Annotated[LangmuirSection | None, _SorptionRule()] = None
    visible_above: Annotated[float, Number(CONCENTRATION, above=0)] | None = None
