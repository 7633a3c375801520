"""Read the viewer: what a layer holds, how it was recorded, and the part of it to work on."""
