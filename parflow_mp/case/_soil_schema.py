"""The keys of [soils.NAME]."""

from typing import Annotated, Any, Literal

from pydantic import model_validator

from parflow_mp.case._array_file import ArrayFile, first_violation
from parflow_mp.case._keys import BadKey
from parflow_mp.case._units import (
    LENGTH,
    PER_LENGTH,
    SPEED,
)
from parflow_mp.case._values import InSpace, Section


class SoilSection(Section):
    model: Literal["van_genuchten"] = "van_genuchten"
    theta_r: Annotated[float | ArrayFile, InSpace(at_least=0, below=1)]
    theta_s: Annotated[float | ArrayFile, InSpace(above=0, at_most=1)]
    alpha: Annotated[float | ArrayFile, InSpace(PER_LENGTH, above=0)]
    n: Annotated[float | ArrayFile, InSpace(above=1)]
    ks: Annotated[float | ArrayFile, InSpace(SPEED, above=0)]
    tau: Annotated[float | ArrayFile, InSpace()] = 0.5
    air_entry: Annotated[float | ArrayFile, InSpace(LENGTH, at_least=0)] = 0.0

    @model_validator(mode="after")
    def _has_physical_curves(self) -> "SoilSection":
        if violation := first_violation(lambda low, high: low < high, self.theta_r, self.theta_s):
            raise BadKey("theta_r", f"must be below theta_s, which is {violation[1][1]:g}{violation[0]}")
        # In dry soil K_r goes as S_e^(τ + 2/m).
        if violation := first_violation(lambda tau, n: tau * (n - 1) > -2 * n, self.tau, self.n):
            place, (_, n) = violation
            limit = f"-2n/(n - 1), which is {-2 * n / (n - 1):.4g}{place}"
            raise BadKey("tau", f"must be above {limit}, or the soil conducts better as it dries")
        return self

    def parameters(self) -> dict[str, Any]:
        return {name: value for name, value in self if name != "model"}
