"""The plain models' posteriors made fast: marginal density, kernels, compile cache and NUTS."""
