"""The van Genuchten-Mualem curves with an air-entry suction h_e (Vogel et al. 2005, Eqs. 5-8).

    S(s) = [1 + (α s)^n]^-m,   m = 1 - 1/n,   s = -h
    S_e  = S(s) / S(h_e)  for s > h_e, else 1
    K_r  = S_e^τ [M(s) / M(h_e)]²,   M = 1 - (1 - S^(1/m))^m

A Miller-similar soil with scale factor c (Eqs. 2-3) has these curves at c h, and c² times K_s.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parflow_mp._arrays import Array, IndexArray
from parflow_mp._kernels import expand, inline, lean_kernel
from parflow_mp.soil._elementary import exp, log

# For n < 2, K_r has an infinite slope at zero suction. Below this α s, M is a straight line instead.
RAMP = 1e-12

# Rows of a parameter table.
THETA_R, THETA_S, ALPHA, N, M, TAU, AIR_ENTRY = range(7)
LOG_ENTRY_SATURATION, INVERSE_ENTRY_MUALEM, ENTRY_SATURATION = range(7, 10)


@dataclass(frozen=True)
class VanGenuchten:
    """SI parameters. Each is a number, or an array that broadcasts to `[column, z]`."""

    theta_r: float | Array
    theta_s: float | Array
    alpha: float | Array
    n: float | Array
    ks: float | Array
    tau: float | Array = 0.5
    air_entry: float | Array = 0.0


@dataclass(frozen=True)
class SoilColumns:
    """The soil of every cell. An array has one row when all columns share it; see `row`."""

    table: Array  # [column or 1, parameter, z]
    scale: Array  # [column or 1, z], Miller's c
    ks: Array  # [column or 1, z], with c² applied; along z
    anisotropy: Array  # [column or 1, 2, z], K_s along x and along y over that along z

    @classmethod
    def of(cls, soil: VanGenuchten, layers: int, scale: float | Array = 1.0) -> "SoilColumns":
        template = np.ones((1, layers))
        theta_r, theta_s, alpha, n, tau, air_entry, _ = np.broadcast_arrays(
            soil.theta_r, soil.theta_s, soil.alpha, soil.n, soil.tau, soil.air_entry, template
        )
        m = 1.0 - 1.0 / n
        power = (alpha * air_entry) ** n
        with np.errstate(divide="ignore"):
            mualem = -np.expm1(-m * np.log1p(1.0 / power))
        rows = (
            theta_r,
            theta_s,
            alpha,
            n,
            m,
            tau,
            air_entry,
            -m * np.log1p(power),
            1.0 / mualem,
            (1.0 + power) ** -m,
        )
        return cls(
            np.stack(rows, axis=1), scale * template, soil.ks * scale**2 * template, np.ones((1, 2, layers))
        )

    @classmethod
    def joined(cls, first: "SoilColumns", second: "SoilColumns") -> "SoilColumns":
        """Two results of `at`, end to end."""
        pairs = zip(first.arrays, second.arrays, strict=True)
        return cls(*(np.concatenate(pair, axis=-1) for pair in pairs))

    def at(self, cells: IndexArray) -> "SoilColumns":
        """The soil of some cells, given as `column * nz + k`, laid out as a single column."""
        column, k = np.divmod(cells, self.ks.shape[1])

        def pick(array: Array) -> Array:
            return np.ascontiguousarray(array[np.minimum(column, len(array) - 1), ..., k].T[None])

        return SoilColumns(*map(pick, self.arrays))

    def mapped(self, change: Callable[[Array], Array]) -> "SoilColumns":
        """The soil of other columns, such as a halo's, which `change` makes of each array."""
        return SoilColumns(*map(change, self.arrays))

    @property
    def arrays(self) -> tuple[Array, ...]:
        return self.table, self.scale, self.ks, self.anisotropy

    @property
    def theta_s(self) -> Array:
        return self.table[:, THETA_S]

    def curves(self, head: Array) -> Array:
        """θ, dθ/dh, K_r and dK_r/dh at a `[column, z]` head, stacked along a new first axis."""
        return self._evaluate(head, 0, 4)

    def theta(self, head: Array, out: Array | None = None) -> Array:
        return self._evaluate(head, 0, 1, None if out is None else out[None])[0]

    def relative_conductivity(self, head: Array) -> Array:
        return self._evaluate(head, 2, 1)[0]

    def _evaluate(self, head: Array, first: int, count: int, out: Array | None = None) -> Array:
        result = np.empty((count, *head.shape)) if out is None else out
        _evaluate(
            np.ascontiguousarray(head), self.table, self.scale, first, np.empty((4, head.shape[1])), result
        )
        return result


@expand
def row(array: Array, column: int) -> Array:
    """The row of a `[column or 1, ...]` array that applies to `column`."""
    return array[min(column, array.shape[0] - 1)]


@inline
def _scaled_suction(head: float, table: Array, k: int, scale: float) -> float:
    x = -head * table[ALPHA, k] * scale
    return RAMP if x < RAMP else x


@inline
def _combine(
    head: float, table: Array, k: int, scale: float, power: float, effective: float, connectivity: float
) -> tuple[float, float, float, float]:
    """The curves from (α s)^n, S_e and S_e^τ."""
    m, inverse_entry = table[M, k], table[INVERSE_ENTRY_MUALEM, k]
    x = _scaled_suction(head, table, k, scale)
    reciprocal = 1.0 / (x * (1.0 + power))
    remainder = x * reciprocal  # S^(1/m)
    drained = effective * table[ENTRY_SATURATION, k] * power * reciprocal * (1.0 + power)  # (1 - S^(1/m))^m
    ramp = -head * table[ALPHA, k] * scale * (1.0 / RAMP)
    # In dry soil 1 - drained cancels, and its binomial series does not.
    series = 1.0 + remainder * (2.0 - m) * (1.0 / 3.0) * (1.0 + remainder * (3.0 - m) * 0.25)
    series = m * remainder * (1.0 + remainder * (1.0 - m) * 0.5 * series)
    mualem = (series if remainder < 1e-3 else 1.0 - drained * (ramp if ramp < 1.0 else 1.0)) * inverse_entry
    order, rate = table[N, k] - 1.0, table[ALPHA, k] * scale * reciprocal
    wetting = order * rate * power  # d ln S / dh
    opening = (1.0 if ramp < 1.0 else order) * rate * drained * inverse_entry  # d mualem / dh
    slope = connectivity * mualem * (table[TAU, k] * wetting * mualem + 2.0 * opening)
    span = table[THETA_S, k] - table[THETA_R, k]
    saturated = -head * scale <= table[AIR_ENTRY, k]
    return (
        table[THETA_S, k] if saturated else table[THETA_R, k] + span * effective,
        0.0 if saturated else span * effective * wetting,
        1.0 if saturated else connectivity * mualem * mualem,
        0.0 if saturated else slope,
    )


@inline
def curves_at(head: float, table: Array, k: int, scale: float) -> tuple[float, float, float, float]:
    """θ, dθ/dh, K_r and dK_r/dh in layer `k` of one column's `[parameter, z]` table."""
    power = exp(table[N, k] * log(_scaled_suction(head, table, k, scale)))
    log_effective = -table[M, k] * log(1.0 + power) - table[LOG_ENTRY_SATURATION, k]
    return _combine(head, table, k, scale, power, exp(log_effective), exp(table[TAU, k] * log_effective))


@lean_kernel
def column_curves(head: Array, table: Array, scale: Array, curves: Array) -> None:
    """`curves_at` for a whole column, into `curves[4, z]`. Short loops keep the processor's pipeline full."""
    first, second, third, fourth = curves[0], curves[1], curves[2], curves[3]
    nz = head.size
    for k in range(nz):
        first[k] = table[N, k] * log(_scaled_suction(head[k], table, k, scale[k]))
    for k in range(nz):
        first[k] = exp(first[k])
    for k in range(nz):
        second[k] = -table[M, k] * log(1.0 + first[k]) - table[LOG_ENTRY_SATURATION, k]
    for k in range(nz):
        third[k] = exp(table[TAU, k] * second[k])
    for k in range(nz):
        second[k] = exp(second[k])
    for k in range(nz):
        first[k], second[k], third[k], fourth[k] = _combine(
            head[k], table, k, scale[k], first[k], second[k], third[k]
        )


@inline
def head_at(theta: float, table: Array, k: int, scale: float) -> float:
    """The inverse of θ(h). Saturation and above give the air-entry head."""
    effective = (theta - table[THETA_R, k]) / (table[THETA_S, k] - table[THETA_R, k])
    log_saturation = log(min(max(effective, 1e-30), 1.0)) + table[LOG_ENTRY_SATURATION, k]
    power = max(exp(-log_saturation / table[M, k]) - 1.0, 1e-300)
    return -exp(log(power) / table[N, k]) / (table[ALPHA, k] * scale)


@lean_kernel
def _evaluate(head: Array, table: Array, scale: Array, first: int, scratch: Array, result: Array) -> None:
    for column in range(head.shape[0]):
        column_curves(head[column], row(table, column), row(scale, column), scratch)
        for curve in range(result.shape[0]):
            for k in range(head.shape[1]):
                result[curve, column, k] = scratch[first + curve, k]
