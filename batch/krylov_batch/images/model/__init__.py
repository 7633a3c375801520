"""What an image is, whatever its format: lazy pixels, and a record of what they mean."""
