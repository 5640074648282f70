"""Writes meshes/drained_field_weather.csv: a made-up year of a maritime climate over a winter cereal.

    python drivers/synthetic_weather.py > meshes/drained_field_weather.csv

Wet days follow a Markov chain, and their amounts a gamma distribution. The crop's cover splits the
evapotranspiration.
"""

from datetime import date, timedelta

import numpy as np

START = date(2020, 10, 1)
WET_AFTER_DRY, WET_AFTER_WET = 0.3, 0.65
SHAPE, MEAN_MM = 0.7, 5.0  # of a wet day's rain
COVER = {0: 0.0, 20: 0.0, 60: 0.2, 160: 0.3, 220: 0.9, 270: 0.9, 300: 0.0}  # by day since the start


def main() -> None:
    random, wet = np.random.default_rng(1), False
    print("# Synthetic weather, made by drivers/synthetic_weather.py")
    print("date,rain (mm),evaporation (mm),transpiration (mm)")
    for day in range(365):
        today = START + timedelta(days=day)
        wet = random.random() < (WET_AFTER_WET if wet else WET_AFTER_DRY)
        rain = random.gamma(SHAPE, MEAN_MM / SHAPE) * wet
        season = 1.9 + 1.7 * np.cos(2.0 * np.pi * (today.timetuple().tm_yday - 180) / 365.0)
        demand = season * random.uniform(0.8, 1.2) * (0.7 if wet else 1.15)
        cover = np.interp(day, list(COVER), list(COVER.values()))
        print(f"{today},{rain:.1f},{demand * (1.0 - cover):.1f},{demand * cover:.1f}")


if __name__ == "__main__":
    main()
