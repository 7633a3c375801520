"""How an array divides into channels and planes, its grey levels, and its missing pixels."""
