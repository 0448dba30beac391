"""What is reported, each as one function of parameter arrays.

The arrays have a leading dimension ``sample``, which holds one fitted value, the bootstrap replicates or
the posterior draws.
"""
