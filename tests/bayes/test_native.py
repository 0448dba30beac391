"""Graphs as machine code: each function against SciPy's, and each operation against PyTensor's own."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from stratalens.bayes.native.compiler import compile_graph
from stratalens.bayes.native.density import LogDensity
from stratalens.bayes.native.program import NUMPY_FUNCTIONS, UnsupportedGraphError
from stratalens.bayes.plain.named_distributions import UNCOMPILED

EXACT = {
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "log1mexp": lambda x: np.where(x < -1, np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
    "softplus": lambda x: -special.log_expit(-x),
    "sigmoid": special.expit,
    "sqrt": np.sqrt,
    "sign": np.sign,
    "gammaln": special.gammaln,
    "psi": special.psi,
    "erfcx": special.erfcx,
}
EDGES = [0.0, np.inf, -np.inf, np.nan, 5e-324, 1e-310, -1.0, 1.0, 709.7, 709.8, -745.0, -746.0, 1.7e308]


@pytest.fixture(scope="module")
def functions():
    """Each function of a vector, laid end to end in the place of a gradient."""
    x = pt.dvector("x")
    values = pt.concatenate([getattr(pt, name)(x.reshape((len(EXACT), -1))[0]) for name in EXACT])
    compiled = compile_graph(x, [], x[0], values)

    def evaluate(x):
        found = LogDensity(compiled, {}, len(EXACT) * len(x))(np.tile(x, len(EXACT)))[1]
        return dict(zip(EXACT, found.reshape(len(EXACT), -1), strict=True))

    return evaluate


def assert_exact(functions, x):
    with np.errstate(all="ignore"):
        for name, found in functions(np.array(x)).items():
            np.testing.assert_allclose(found, EXACT[name](np.array(x)), rtol=2e-15, atol=1e-306, err_msg=name)


def test_functions_are_right_to_rounding_over_their_whole_range(functions):
    sizes = np.concatenate(
        [np.geomspace(1e-300, 1e300, 4001), np.linspace(0, 4, 20_001), np.arange(0, 760, 0.37)]
    )
    assert_exact(functions, [*EDGES, *sizes, *-sizes])


@given(st.lists(st.floats() | st.floats(-40, 40), min_size=1, max_size=40))
def test_functions_are_right_in_vectors_of_any_length(functions, x):
    assert_exact(functions, x)


def test_every_function_that_numpy_has_is_also_compiled():
    x, names = pt.dvector("x"), {"truediv": "true_div", "and": "and_", "or": "or_"}
    a, b, values = x[:8], x[8:16], []
    for name in sorted(NUMPY_FUNCTIONS.keys() - EXACT.keys()):
        function = getattr(pt, names.get(name, name))
        unary = name in {"neg", "abs", "sqr", "isinf"}
        operands = [a > 0, b > 0] if name in {"and", "or"} else [a > b, a, b] if name == "switch" else [a, b]
        values.append(function(*operands[: 1 if unary else 3]).astype("float64"))
    together = pt.concatenate(values)
    position = np.resize(
        [-2, -2, 0, 0, 1.5, 3, np.inf, -2, 3, 0.5, 0, 2, 1.5, np.nan, 1, -2], 8 * len(values)
    )
    with np.errstate(all="ignore"):
        expected = together.eval({x: position}, mode=UNCOMPILED)
    found = LogDensity(compile_graph(x, [], x[0], together), {}, len(position))(position)[1]
    np.testing.assert_allclose(found, expected, rtol=1e-14)


X, DATA, CODES = pt.dvector("x"), pt.dmatrix("data"), pt.lvector("codes")


def mixture():
    """Every operation on arrays, with views that are transposed, reversed and broadcast."""
    rows, columns = DATA.shape
    matrix = X[: rows * columns].reshape((rows, columns))
    square = matrix @ (matrix + DATA).T / 20 + DATA @ matrix.T / 20
    lower = pt.linalg.cholesky(square @ square.T + pt.diag(1 + matrix[:, 0] ** 2))
    solved = pt.linalg.solve_triangular(lower, matrix, lower=True)
    back = pt.linalg.solve_triangular(lower.T, solved[:, 0], lower=False)
    picked = matrix[:, CODES] * pt.exp(matrix[::-1, CODES] / 3)
    by_code = pt.zeros_like(matrix)[:, CODES].inc(picked)
    changed = matrix[1:, ::2].set(back[0])[0].inc(DATA[0])
    joined = pt.concatenate([by_code, DATA, changed.T.T], axis=1)
    return (
        pt.log(pt.diagonal(lower)).sum()
        + (back @ matrix @ matrix.T @ back)
        + (pt.softplus(joined).sum(axis=0) ** 2).sum()
        + (pt.sigmoid(joined[:, :, None] * back).sum(axis=(1, 2)) * back).sum()
        + pt.broadcast_to(back[:, None], (rows, columns)).sum()
        + pt.stack([X[0], X[-1]]) @ pt.sqr(X[:2])
    )


@pytest.fixture(scope="module")
def both():
    value = mixture()
    outputs = [value, pytensor.grad(value, X)]
    return compile_graph(X, [DATA, CODES], *outputs), pytensor.function(
        [X, DATA, CODES], outputs, mode=UNCOMPILED
    )


@given(st.integers(1, 6), st.integers(1, 19), st.integers(0, 200), st.booleans())
def test_one_compiled_graph_gives_pytensors_figures_for_any_shapes(both, rows, columns, picks, in_runs):
    rng, (compiled, plain) = np.random.default_rng([rows, columns, picks]), both
    codes = rng.integers(-columns, columns, picks)
    data = {"data": rng.normal(size=(rows, columns)), "codes": np.sort(codes) if in_runs else codes}
    ours = LogDensity(compiled, data, rows * columns + 2)
    for position in rng.normal(size=(2, ours.size)):
        for found, expected in zip(ours(position), plain(position, **data), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


def test_a_matrix_that_is_not_positive_definite_gives_no_density():
    value = pt.linalg.cholesky(X.reshape((2, 2))).sum()
    ours = LogDensity(compile_graph(X, [], value, X), {}, 4)
    assert ours([4, 2, 2, 10])[0] == pytest.approx(2 + 1 + 3)
    assert np.isnan(ours([1, 2, 2, 1])[0])


def test_what_cannot_be_compiled_is_named():
    with pytest.raises(UnsupportedGraphError, match="arctan"):
        compile_graph(X, [], pt.arctan(X).sum(), X)
