"""Writing small functions for LLVM and loading them, in a small part of the time that Numba takes."""
