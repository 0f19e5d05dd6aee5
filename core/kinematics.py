"""How long a stepper takes: it speeds up, cruises and slows down."""

import math


def move_time(distance: float, speed: float, acceleration: float) -> float:
    """Seconds from rest to rest."""
    distance = abs(distance)
    if distance * acceleration >= speed * speed:
        return distance / speed + speed / acceleration
    return 2 * math.sqrt(distance / acceleration)
