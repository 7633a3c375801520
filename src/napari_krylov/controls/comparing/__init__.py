"""The parts of the Compare dock."""
