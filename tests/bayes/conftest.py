from pytensor.compile.mode import Mode, register_mode

# Rewriting a graph takes longer than the few runs of it that a test makes.
register_mode("AS_WRITTEN", Mode(linker="py", optimizer="merge"))
