"""What a run is asked for, and how it will go about it: its tiles, its workers and its settings."""
