"""Jobs whose result is a PSF, or what is known of one."""
