"""Draw the README's picture: python docs/images/draw.py"""

from pathlib import Path

import tiepoint
from tiepoint import plots

plots.one_line(tiepoint.solve("baran33")).savefig(Path(__file__).with_name("baran33.png"), dpi=150)
