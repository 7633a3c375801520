"""Pictures, which are read as they are displayed: upright, and with palettes looked up."""
