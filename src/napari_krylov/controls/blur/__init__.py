"""Choose the blur: the picker, and the forms of its entries."""
