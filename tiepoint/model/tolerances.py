"""How far beyond a limit the exact judge goes, and how far a bound must go.

Each is in pu of the magnitude for a voltage, never of its square, and a share of a rating.
"""

LIMIT_TOLERANCE = 1e-9  # a limit counts as met up to this excess
LIMIT_SLACK = 1e-8  # a bound allows this much: more than that tolerance and rounding together
TINY_V = 1e-12  # the floor of a squared voltage that is divided by
