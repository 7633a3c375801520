"""The parts that the docks are built from."""
