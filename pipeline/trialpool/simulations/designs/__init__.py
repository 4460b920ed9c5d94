"""The simulation designs. Each is the class `Design` in the module of its name."""
