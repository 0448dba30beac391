"""A PyTensor graph as machine code, in about a second and with no compiler installed.

`translation` turns the graph into a `Program` of array instructions, and `fusion` gathers the elementwise
ones into loops. `loops` and `routines` write those for LLVM, and `compiler` joins those steps. None of
that depends on the data, so `cache` keeps it. `layout` then gives each array of one data set its place in
memory, and lists the calls that evaluate the graph.
"""
