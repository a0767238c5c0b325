"""A law elsewhere: as C, as an FMU, and inside SUMO."""
