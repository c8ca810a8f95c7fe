"""Write `synthetic.txt`: twelve trips between random points, with two depots and three stations."""

import math
from pathlib import Path
from random import Random

random = Random(1)


def somewhere() -> tuple[float, float]:
    return random.uniform(0, 40), random.uniform(0, 40)


depots = [somewhere(), somewhere()]
places = [(point, point) for point in (*depots, *depots, somewhere())]
lines = ["2", "3", "12", "12", "0", *["0 1440 0 0"] * len(places)]
for _ in range(12):
    places.append((somewhere(), somewhere()))
    start, energy = random.randrange(420, 1080), math.dist(*places[-1]) + 20
    lines.append(f"{start} {start + energy:.1f} {energy:.1f} {energy:.1f}")
lines += [" ".join(f"{math.dist(end, start):.1f}" for start, _ in places) for _, end in places]
Path(__file__).with_name("synthetic.txt").write_text("\n".join([*lines, "150", "0.8"]) + "\n")
