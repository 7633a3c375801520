"""The groups of controls that docks share: each chooses one thing, such as the image or its blur."""
