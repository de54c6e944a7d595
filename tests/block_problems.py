"""Seeded block-angular problems, and their minimum by an optimiser that shares nothing with the solver."""

import numpy as np
from scipy.linalg import block_diag, null_space
from scipy.optimize import minimize

from gnss_huber.solver import Block

C = 1.5


def _block(rng, n, p, q, outliers, size=30.0, **fields):
    X, Z = rng.normal(size=(n, p)), rng.normal(size=(n, q))
    y = X.sum(axis=1) + Z.sum(axis=1) + rng.normal(size=n)
    y[rng.permutation(n)[:outliers]] += size * rng.normal(size=outliers)
    return Block(y, X, Z, **fields)


def ordinary(rng):
    return [_block(rng, 14, 3, 4, 2) for _ in range(6)]


def half_outliers(rng):
    return [_block(rng, 12, 3, 3, 6, size=100.0) for _ in range(5)]


def singular(rng):
    """Noise so far beyond c that at first hardly a row is active, in β or in γ."""
    return [_block(rng, 6, 3, 4, 6, size=200.0) for _ in range(5)]


def gross(rng):
    return [_block(rng, 10, 2, 3, 1, size=1e6) for _ in range(5)]


def ties(rng):
    """Whole numbers and indicator columns: many residuals are exactly ±c, and the minimum is not unique."""
    X = np.repeat(np.eye(2), 4, axis=0)
    Z = np.tile(np.eye(3)[[0, 1, 2, 2], :2], (2, 1))
    return [Block(C * rng.integers(-3, 4, 8), X, Z) for _ in range(4)]


def scaled(rng):
    by_gamma = np.logspace(-4, 4, 4)
    return [Block(b.y, b.X * rng.permutation(np.logspace(-4, 4, 3)), b.Z * by_gamma) for b in ordinary(rng)]


def ragged(rng):
    """Short and wide at first, then blocks of any size on parts of a growing γ, and a prior."""
    blocks = [_block(rng, 3, 2, 4, 0), _block(rng, 0, 0, 4, 0), _block(rng, 2, 2, 4, 0), _block(rng, 9, 1, 4, 2)]
    for k in range(4):
        columns = rng.permutation([k, k + 1, k + 4])
        blocks.append(_block(rng, int(rng.integers(7, 12)), int(rng.integers(0, 5)), 3, 2, columns=columns))
    return [*blocks, Block([9.0, -9.0], np.empty((2, 0)), np.eye(2), columns=[7, 0], quadratic=[True, True])]


def haphazard(seed):
    """A few tiny blocks of any shape. Often γ is open for a while or for good, and rows repeat or are all zero."""
    rng, blocks = np.random.default_rng(seed), []
    q = rng.integers(0, 6)
    units = 10.0 ** rng.integers(-4, 5, q) if seed % 3 == 0 else np.ones(q)

    def draw(*shape):
        return rng.integers(-1, 2, shape).astype(float) if seed % 2 else rng.normal(size=shape)

    for _ in range(rng.integers(1, 7)):
        p = rng.integers(0, 4)
        n, columns = p + rng.integers(0, 7), rng.permutation(q)[: rng.integers(0, q + 1)]
        X = draw(n, p)
        if not p or np.linalg.matrix_rank(X) == p:
            y, Z = draw(n) * rng.choice([C, 3, 30, 1e3], n), draw(n, len(columns)) * units[columns]
            blocks.append(Block(y, X, Z, columns, rng.random(n) < 0.1))
    return blocks


KINDS = [ordinary, half_outliers, singular, gross, ties, scaled, ragged]


def stacked(blocks, c=C):
    """The whole dense matrix of equation (1), y, and each row's c."""
    columns = [np.arange(np.shape(b.Z)[1]) if b.columns is None else np.array(b.columns) for b in blocks]
    wide = [np.zeros((len(b.y), 1 + max(np.concatenate(columns), default=-1))) for b in blocks]
    for Z, block, place in zip(wide, blocks, columns, strict=True):
        Z[:, place] = block.Z
    thresholds = [np.where(np.zeros(len(b.y)) if b.quadratic is None else b.quadratic, np.inf, c) for b in blocks]
    A = np.hstack([block_diag(*(b.X for b in blocks)), np.vstack(wide)])
    return A, np.concatenate([b.y for b in blocks]), np.concatenate(thresholds)


def huber(r, c):
    inside = np.abs(r) <= c
    return 0.5 * np.sum(r[inside] ** 2) + np.sum(c[~inside] * (np.abs(r[~inside]) - 0.5 * c[~inside]))


def least_objective(A, y, c, below=None):
    """The minimum of F, as the maximum of its dual yᵀ ψ − ½ ψᵀ ψ subject to Aᵀ ψ = 0 and −below ≤ ψ ≤ c, by SLSQP."""
    N = null_space((A / np.linalg.norm(A, axis=0)).T)
    b, bounded = N.T @ y, np.isfinite(c)
    G, limit = np.vstack([N[bounded], -N[bounded]]), np.append(c[bounded], (c if below is None else below)[bounded])
    size = np.linalg.norm(b)
    constraint = {"type": "ineq", "fun": lambda t: limit - G @ t, "jac": lambda t: -G}
    found = minimize(
        lambda t: ((0.5 * t @ t - b @ t) / size, (t - b) / size),
        np.zeros(len(b)),
        jac=True,
        method="SLSQP",
        constraints=constraint,
        options={"ftol": 1e-15, "maxiter": 2000},
    )
    return -found.fun * size
