"""Simulation studies. Each design is the class `Design` in the module of its name."""

DESIGNS: tuple[str, ...] = ()
