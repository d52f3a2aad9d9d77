"""python examples/simulate.py FOLDER: write the logs that the README and the guides use. All of them are simulated."""

import csv
import math
import sys
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from random import Random

Rows = Iterator[dict[str, object]]

START = datetime(2025, 3, 3)


def probe(random: Random) -> Rows:
    """A capacitive soil probe, whose voltage falls as the soil gets wetter, against weighed samples."""
    for _ in range(300):
        volts, celsius = random.uniform(1.2, 2.9), random.uniform(5, 35)
        water = 4 + 44 / (1 + math.exp(4.5 * (volts - 1.85))) - 0.1 * (celsius - 20) + random.gauss(0, 1.2)
        yield {"volts": f"{volts:.3f}", "celsius": f"{celsius:.1f}", "water": f"{water:.1f}"}


def _air(hours: float) -> tuple[float, float]:
    """The true particle count and humidity."""
    return 14 + 7 * math.sin(hours / 5) + 5 * math.sin(hours / 1.7), 60 + 20 * math.sin(hours * math.pi / 12)


def particles(random: Random) -> Rows:
    """A cheap particle sensor that logs every five minutes in Paris time, and loses power for most of two hours."""
    for minute in range(0, 7 * 24 * 60, 5):
        if 3020 <= minute < 3100:
            continue
        pm25, rh = _air(minute / 60)
        raw = (pm25 + 0.08 * rh - 5) / 0.55 + random.gauss(0, 1.5)
        yield {"time": START + timedelta(hours=1, minutes=minute), "raw": f"{raw:.1f}", "rh": f"{rh:.1f}"}


def reference(random: Random) -> Rows:
    """The monitor beside it: hourly means in UTC, and a flag on the hours in which it tests itself."""
    for hour in range(7 * 24):
        is_testing = hour % 48 == 30
        mean = sum(_air(hour + step / 12)[0] for step in range(12)) / 12
        pm25 = 0 if is_testing else mean + random.gauss(0, 0.5)
        yield {"time": START + timedelta(hours=hour), "pm25": f"{pm25:.1f}", "flag": int(is_testing)}


def gas(random: Random) -> Rows:
    """A gas sensor whose gain is 2.5 for 500 readings, and then fades to 2 over the next 500."""
    for number in range(1500):
        signal, celsius = random.uniform(1, 4), random.uniform(0, 35)
        gain = 2.5 - 0.5 * min(max(number - 500, 0) / 500, 1)
        ppm = gain * signal - 0.08 * celsius + 3 + random.gauss(0, 0.15)
        yield {"signal": f"{signal:.3f}", "celsius": f"{celsius:.1f}", "ppm": f"{ppm:.2f}"}


def turbine(random: Random) -> Rows:
    """A wind turbine rated at 3,600 kW, with few records in strong wind."""
    for _ in range(1000):
        wind = random.weibullvariate(8, 2)
        power = min(2 * wind**3, 3600) + random.gauss(0, 40 + 8 * wind)
        yield {"wind": f"{wind:.2f}", "power": f"{power:.0f}"}


def plant(random: Random) -> Rows:
    """A power plant that loses 2 MW for each degree. Once, its thermometer reports an error code."""
    for number in range(400):
        celsius = random.uniform(2, 35)
        power = 497 - 2 * celsius + random.gauss(0, 3)
        yield {"celsius": -9999 if number == 250 else f"{celsius:.1f}", "power": f"{power:.1f}"}


def plant_in_fahrenheit(random: Random) -> Rows:
    """The same plant, exported in the wrong unit."""
    for _ in range(60):
        celsius = random.uniform(2, 35)
        yield {"celsius": f"{1.8 * celsius + 32:.1f}", "power": f"{497 - 2 * celsius + random.gauss(0, 3):.1f}"}


LOGS = {
    "probe.csv": probe,
    "particles.csv": particles,
    "reference.csv": reference,
    "gas.csv": gas,
    "turbine.csv": turbine,
    "plant.csv": plant,
    "plant-june.csv": plant_in_fahrenheit,
}


def write_logs(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, simulated in LOGS.items():
        rows = list(simulated(Random(name)))
        with (folder / name).open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    write_logs(Path(sys.argv[1]))
