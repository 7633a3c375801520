"""Plain Qt parts, and the frame of a dock."""
