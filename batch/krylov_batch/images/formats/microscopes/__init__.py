"""What microscopes write, read through the libraries of the ``formats`` extra."""
