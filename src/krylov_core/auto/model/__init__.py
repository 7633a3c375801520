"""What `auto` assumes: its options, the model that they describe, and its fitted numbers."""
