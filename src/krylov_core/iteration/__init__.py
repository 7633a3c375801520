"""What a solver is given and yields, and the one loop that drives it."""
