"""Writes year.csv: 8,760 synthetic hours of load and sunshine for the bundled pv_feeder."""

import numpy as np

hour = np.arange(8760)
time = np.datetime64("2027-01-01T00:00") + hour.astype("timedelta64[h]")
summer = -np.cos(2 * np.pi * hour / 8760)
clear = np.repeat(np.random.default_rng(0).uniform(0.3, 1, 365), 24)
sun = clear * np.clip(0.2 * summer - 0.8 * np.cos(2 * np.pi * hour / 24), 0, 1)
load = 0.75 - 0.1 * summer + 0.2 * np.cos(2 * np.pi * (hour - 19) / 24)

with open("year.csv", "w") as file:
    print("time,load_scale,pmax_scale:PV", file=file)
    for row in zip(time, load.round(4), sun.round(4), strict=True):
        print(*row, sep=",", file=file)
