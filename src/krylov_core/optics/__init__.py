"""PSF models, and the tools that measure a PSF from beads. `krylov_core.psf` offers them to users."""
