"""Tests that a solver applies as it goes: when to stop, and the mu of a small projected problem."""
