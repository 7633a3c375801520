"""Blurs that have a formula, fitted to the power spectrum."""
