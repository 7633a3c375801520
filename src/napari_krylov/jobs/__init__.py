"""The work itself, off the main thread. A job holds no widget and no layer."""
