"""Non-parametric kernels, such as camera shake, estimated from the edges that they have smeared."""
