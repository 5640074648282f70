"""All 12 texture classes, from wet and from -15000 cm, through rain at ten times K_s and then drought.

    python drivers/torture.py out/torture [--block] [--set KEY=VALUE]... [TEXTURE]...

Each runs with and without macropores, and carries a solute. The exit status is 1 if a run fails, or if a
balance is off by 1e-8 or more.
"""

import argparse
import itertools
import sys
import tomllib
from pathlib import Path
from typing import Any

from parflow_mp import Case, SolverError, run

KS = {  # cm/d; Carsel and Parrish (1988)
    "sand": 712.8,
    "loamy_sand": 350.2,
    "sandy_loam": 106.1,
    "loam": 24.96,
    "silt": 6.0,
    "silt_loam": 10.8,
    "sandy_clay_loam": 31.44,
    "clay_loam": 6.24,
    "silty_clay_loam": 1.68,
    "sandy_clay": 2.88,
    "silty_clay": 0.48,
    "clay": 4.8,
}
STARTS = {"wet": "0 cm", "dry": "-15000 cm"}
WORST_BALANCE = 1e-8
MACROPORES = {"porosity": 0.02, "ks": "10 cm/h", "aggregate_width": "5 cm", "surface_fraction": 0.02}
BLOCK = {
    "grid.cells": [4, 4, 30],
    "horizons.0.heterogeneity": {
        "variance": 0.1,
        "correlation_length": ["30 cm", "30 cm", "30 cm"],
        "seed": 1,
    },
}


def torture_case(texture: str, start: str, macropores: bool) -> Case:
    def drought(rate: str) -> list[dict[str, str]]:
        return [{"until": "6 h", "value": "0 mm/d"}, {"until": "30 d", "value": rate}]

    tables: dict[str, Any] = {
        "grid": {"size": ["1 m", "1 m", "1 m"], "cells": [1, 1, 50], "top_layer": "2 mm"},
        "soils": {"soil": {"texture": texture}},
        "horizons": [{"soil": "soil", "bottom": "1 m"}],
        "flow": {
            "mode": "transient",
            "duration": "30 d",
            "initial": {"head": STARTS[start]},
            "top": {
                "rain": [{"until": "6 h", "value": f"{10.0 * KS[texture]} cm/d"}],
                "evaporation": drought("6 mm/d"),
                "max_ponding": "1 cm",
            },
            "bottom": "free_drainage",
            "roots": {"transpiration": drought("4 mm/d"), "depth": "40 cm"},
        },
        "solutes": {"tracer": {"diffusion": "1e-9 m^2/s", "inflow": [{"until": "3 h", "value": "1 g/l"}]}},
    }
    return Case.from_dict(tables | ({"macropores": MACROPORES} if macropores else {}))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("textures", nargs="*", metavar="TEXTURE", default=list(KS))
    parser.add_argument("--block", action="store_true", help="a heterogeneous block in place of a column")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="the value is TOML")
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.textures) - set(KS):
        parser.error(f"unknown texture {', '.join(unknown)}; choose from {', '.join(KS)}")
    values = dict(BLOCK) if arguments.block else {}
    for key, _, text in (setting.partition("=") for setting in arguments.set):
        values[key] = tomllib.loads(f"value = {text}")["value"]

    failures = 0
    print(f"{'run':<34}{'steps':>7}{'Newton':>8}{'water':>9}{'solute':>9}")
    for texture, start, macropores in itertools.product(arguments.textures, STARTS, (False, True)):
        name = f"{texture}-{start}" + "-macropores" * macropores
        case = torture_case(texture, start, macropores).with_values(values)
        try:
            summary = run(case, arguments.folder / name, overwrite=True, quiet=True, report=False).summary
        except SolverError as error:
            print(f"{name:<34}failed: {error}", flush=True)
            failures += 1
            continue
        water, solute = summary["water_balance_error"], summary["solute_balance_error"]
        failures += max(water, solute) >= WORST_BALANCE
        counts = f"{summary['time_steps']:>7}{summary['newton_iterations']:>8}"
        print(f"{name:<34}{counts}{water:>9.0e}{solute:>9.0e}", flush=True)
    print(f"{failures} failure(s)")
    return min(failures, 1)


if __name__ == "__main__":
    sys.exit(main())
