"""ℓp-ℓq minimization by majorants."""
