"""The space of the solvers whose linear step keeps one Hessian."""
