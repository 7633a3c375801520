"""What noise an image holds, and how much."""
