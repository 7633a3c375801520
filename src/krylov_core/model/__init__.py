"""The model of how an image was made: its PSF, its noise, and the flags that qualify them."""
