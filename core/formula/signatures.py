"""The functions that a formula may call, with their arguments as R names them."""

MATHS = ("log2", "log10", "log1p", "exp", "sqrt", "abs", "floor", "ceiling", "trunc", "sin", "cos")
SUMMARIES = ("mean", "median", "sd", "min", "max", "quantile")

SIGNATURES: dict[str, tuple[str, ...]] = {
    "I": ("x",),
    "log": ("x", "base"),
    **dict.fromkeys(MATHS, ("x",)),
    "round": ("x", "digits"),
    "pmin": ("...",),
    "pmax": ("...",),
    "factor": ("x", "levels", "labels", "ordered"),
    "ordered": ("x", "levels", "labels"),
    "relevel": ("x", "ref"),
    "interaction": ("...", "drop", "sep", "lex.order"),
    "cut": ("x", "breaks", "labels", "include.lowest", "right", "dig.lab", "ordered_result"),
    "ifelse": ("test", "yes", "no"),
    "is.na": ("x",),
    "as.numeric": ("x",),
    "as.integer": ("x",),
    "as.character": ("x",),
    "scale": ("x", "center", "scale"),
    "poly": ("x", "degree", "raw"),
    "ns": ("x", "df", "knots", "Boundary.knots"),
    "bs": ("x", "df", "knots", "degree", "Boundary.knots"),
    **dict.fromkeys(SUMMARIES, ("x", "na.rm")),
    "quantile": ("x", "probs", "na.rm"),
    "c": ("...",),
    "seq": ("from", "to", "by", "length.out"),
}
SYNONYMS = {
    "as.factor": "factor",
    "as_factor": "factor",
    "C": "factor",
    "as.ordered": "ordered",
    "as.double": "as.numeric",
    "as.vector": "I",
    "if_else": "ifelse",
}
REQUIRED = {"x", "...", "test", "yes", "no", "ref", "breaks", "from", "to"}
BY_ROW = {"x", "...", "test", "yes", "no", "base"}
"""The arguments that may differ from row to row. Any other is a setting."""

FACTORS = ("factor", "ordered", "relevel", "as.character")
"""These take their argument as categories, and keep the categories apart."""

LEARNT = ("scale", "poly", "ns", "bs", *SUMMARIES)
"""A row's value under these depends on the other rows."""
