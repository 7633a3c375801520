"""The default method: it measures the noise, chooses mu, and solves a reweighted framelet model."""
