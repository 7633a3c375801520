"""Put results in the viewer as layers."""
