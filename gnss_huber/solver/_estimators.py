"""The estimators that users call."""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Literal, get_args

import numpy as np

from ._loss import active_rows, descend, objective
from ._methods import Method, Published
from ._model import Block, Estimate, check_block
from ._types import Indices, UndeterminedError, Vector
from ._updating import BlockFactor, GammaRank
from .factor import factorise
from .minimum import minimise
from .session import Session, SparseRows, join
from .window import Window, recurse

TOLERANCE, MAX_ITERATIONS = 1e-8, 10_000


class _Blocks:
    """The blocks so far, checked and with every row multiplied by `scale`, and what they leave open."""

    def __init__(self, c: tuple[float, float], scale: float = 1.0, keep_q: bool = False) -> None:
        self.c, self.scale, self.keep_q = np.array(c) * scale, scale, keep_q
        self.sessions: list[Session] = []  # one for each block
        self.row_start, self.beta_start, self.entries = [0], [0], 0
        self.sized = False  # whether a block without `columns` has said how long γ is
        self.rank = GammaRank()
        self.gains: list[tuple[int, Indices, Vector]] = []  # R⁻¹ R̂ of the blocks whose β may still be open

    def store(self, block: Block) -> BlockFactor:
        """Raise if the block is unsound. Nothing has changed by then."""
        checked = check_block(block, len(self.sessions), self.entries, self.sized)
        factor = BlockFactor(checked, len(self.sessions), self.keep_q)
        self.sized |= block.columns is None
        self.entries = max(self.entries, int(checked.columns.max(initial=-1)) + 1)
        Z = SparseRows.of(checked.Z).renumbered(checked.columns, self.entries)
        threshold = np.where(checked.quadratic[:, None], np.inf, self.c)
        self.sessions.append(Session.of_block(checked.y, checked.X, Z, self.scale, threshold))
        self.row_start.append(self.row_start[-1] + len(checked.y))
        self.beta_start.append(self.beta_start[-1] + factor.p)
        return factor

    def add(self, block: Block) -> BlockFactor:
        """Store it, and follow the rank."""
        factor = self.store(block)
        self.rank.add(factor)
        if not self.rank.null.size:
            self.gains.clear()
        elif factor.p:
            self.gains.append((self.beta_start[-2], factor.columns, np.linalg.solve(factor.R, factor.R_hat)))
        return factor

    def estimate(self, beta: Vector, gamma: Vector, r: Vector, iterations: int, converged: bool) -> Estimate:
        """The estimate with these values and scaled residuals, blanked where the blocks leave it open."""
        beta, gamma, null = beta.copy(), gamma.copy(), self.rank.null
        if null.size:
            gamma[null.any(axis=1)] = np.nan
            for start, columns, gain in self.gains:
                moves = np.abs(gain @ null[columns]) > 1e-8 * (np.abs(gain) @ np.abs(null[columns]))
                beta[start + np.flatnonzero(moves.any(axis=1))] = np.nan
        c = np.concatenate([session.c for session in self.sessions])
        F, starts = objective(r, c) / self.scale**2, (np.array(self.row_start), np.array(self.beta_start))
        return Estimate(
            gamma, F, iterations, converged, not null.size, beta, r / self.scale, active_rows(r, c), *starts
        )

    def minimum(self, session: Session, start: tuple[Vector, Vector], tolerance: float, limit: int) -> Estimate:
        found = minimise(session, start, tolerance=tolerance, max_iterations=limit)
        return self.estimate(found.beta, found.gamma, found.residuals * self.scale, found.iterations, found.converged)


class _Windowed:
    """A window in which no entry of γ ends, and the last word that it had on each block."""

    def __init__(self, window: Window) -> None:
        self.window = window
        self.beta, self.gamma, self.r = np.zeros((3, 0))

    def update(self, block: Session) -> tuple[int, bool]:
        entries = range(block.Z.shape[1])
        step = self.window.update(block, entries)
        beta, r = self.window.recent
        self.beta = np.append(self.beta[: len(self.beta) + len(step.beta) - len(beta)], beta)
        self.r = np.append(self.r[: len(self.r) + len(step.residuals) - len(r)], r)
        self.gamma = self.window.values(entries)
        return step.iterations, step.converged


class RecursiveHuber:
    """Huber's M-estimate of a block-angular model, renewed as each block arrives.

    c: residuals beyond this, in the units of y, count by their size and not their square. 1.5 σ is usual.
        A pair gives one threshold for negative residuals and one for positive ones, where errors lean to one side.
    method: "modified" or "newton", or one of the comparators "h" and "w".
    window: with "modified", iterate over at most this many recent blocks. Call `finish` for the exact minimum.
    gamma_factor: "qr" for equation (11), or "cholesky" for (12). A window always uses (12).
    tolerance: stop when a step changes no residual by this share of c.
    absolute_tolerance: stop instead by the paper's rule, when the 2-norm of a step in all unknowns is below this.
    max_iterations: for each block. An estimate that reaches it says that it has not converged.
    """

    def __init__(
        self,
        c: float | tuple[float, float],
        method: Method = "modified",
        *,
        window: int | None = None,
        gamma_factor: Literal["qr", "cholesky"] = "qr",
        tolerance: float = TOLERANCE,
        absolute_tolerance: float | None = None,
        max_iterations: int = MAX_ITERATIONS,
    ) -> None:
        _check_choice("method", method, get_args(Method))
        _check_choice("gamma_factor", gamma_factor, ("qr", "cholesky"))
        below, above = c if isinstance(c, tuple | list) and len(c) == 2 else (c, c)
        _check_positive(Real, c=below, tolerance=tolerance)
        _check_positive(Real, c=above)
        both = float(below), float(above)
        _check_positive(Integral, max_iterations=max_iterations)
        if absolute_tolerance is not None:
            _check_positive(Real, absolute_tolerance=absolute_tolerance)
        if window is not None:
            _check_positive(Integral, window=window)
            if method != "modified" or absolute_tolerance is not None:
                raise ValueError('A window goes only with method="modified", and not with absolute_tolerance.')
        self._tolerance, self._max_iterations = absolute_tolerance or tolerance, max_iterations
        blocks = _Blocks(both, 1.0 / max(both)) if window else _Blocks(both, keep_q=method in ("newton", "modified"))
        self._blocks = blocks
        cholesky, absolute = gamma_factor == "cholesky", absolute_tolerance is not None
        self._engine: _Windowed | Published
        if window:
            self._engine = _Windowed(Window(int(window), tolerance, max_iterations))
        else:
            self._engine = Published(max(both), blocks.rank, method, cholesky, absolute)
        self._latest: Estimate | None = None

    def update(self, block: Block) -> Estimate:
        """Take in the next block and return the estimate from all so far. A refused block changes nothing."""
        blocks, engine = self._blocks, self._engine
        rank = len(blocks.rank.free)
        factor = blocks.add(block)
        if isinstance(engine, _Windowed):
            iterations, converged = engine.update(blocks.sessions[-1])
        else:
            engine.admit(blocks.sessions[-1:], [factor])
            engine.start(len(blocks.sessions) - 1, hold_gamma=len(blocks.rank.free) == rank)
            iterations, converged = descend(engine, self._tolerance, self._max_iterations)
            engine.end_step()
        self._latest = blocks.estimate(engine.beta, engine.gamma, engine.r, iterations, converged)
        return self._latest

    def finish(self) -> Estimate:
        """The minimum over all blocks so far: the final pass after a window, and otherwise the latest estimate.

        The final pass always has the default stopping rule. More blocks may follow.
        """
        if self._latest is None:
            raise ValueError("There are no blocks yet. Call update first.")
        if not isinstance(self._engine, _Windowed):
            return self._latest
        start = self._engine.beta, self._engine.gamma
        return self._blocks.minimum(join(self._blocks.sessions), start, TOLERANCE, MAX_ITERATIONS)

    def _fit(self, given: Iterable[Block]) -> Estimate:
        blocks, engine, factors = self._blocks, self._engine, []
        for block in given:
            if isinstance(engine, _Windowed):
                blocks.store(block)
            elif engine.method == "modified":
                self.update(block)
            else:
                factors.append(blocks.add(block))
        if not blocks.sessions:
            raise ValueError("There are no blocks to fit.")
        if isinstance(engine, _Windowed):
            session = join(blocks.sessions)
            factorise(session)  # raises if γ is open
            start = recurse(session, engine.window.length)
            return blocks.minimum(session, start, self._tolerance, self._max_iterations)
        if blocks.rank.null.size:
            entries = np.flatnonzero(blocks.rank.null.any(axis=1)).tolist()
            raise UndeterminedError(
                f"The blocks leave {len(entries)} of the entries of γ open, starting with {entries[:10]}. "
                "Add rows on them, or a prior as a quadratic row.",
                entry=entries[0],
            )
        if self._latest is not None:
            return self._latest
        engine.admit(blocks.sessions, factors)
        engine.start(0, hold_gamma=False)
        iterations, converged = descend(engine, self._tolerance, self._max_iterations)
        return blocks.estimate(engine.beta, engine.gamma, engine.r, iterations, converged)


class RecursiveLeastSquares:
    """The least-squares estimate of the same model, by the recursive QR factorisation (16) and (19)."""

    def __init__(self) -> None:
        self._blocks = _Blocks((math.inf, math.inf))
        self._engine = Published(math.inf, self._blocks.rank, "h", cholesky=False, absolute=False)

    def update(self, block: Block) -> Estimate:
        """Take in the next block and return the estimate from all so far. A refused block changes nothing."""
        blocks, engine = self._blocks, self._engine
        factor = blocks.add(block)
        engine.admit(blocks.sessions[-1:], [factor])
        engine.start(0, hold_gamma=False)
        engine.end_step()
        return blocks.estimate(engine.beta, engine.gamma, engine.r, 1, True)


def fit(
    blocks: Iterable[Block],
    c: float | tuple[float, float],
    method: Method | None = None,
    *,
    window: int | None = None,
    gamma_factor: Literal["qr", "cholesky"] = "qr",
    tolerance: float = TOLERANCE,
    absolute_tolerance: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
) -> Estimate:
    """Huber's M-estimate from all blocks at once. The options are those of `RecursiveHuber`.

    The method is "newton" by default. With a window, entries of γ retire after their last block and a final pass
    follows. The cost then grows only with the number of blocks, which suits a long γ that each block sees little of.
    Raises UndeterminedError if the blocks leave γ open.
    """
    return RecursiveHuber(
        c,
        method or ("newton" if window is None else "modified"),
        window=window,
        gamma_factor=gamma_factor,
        tolerance=tolerance,
        absolute_tolerance=absolute_tolerance,
        max_iterations=max_iterations,
    )._fit(blocks)


def _check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{name} is {value!r}. Choose from {', '.join(map(repr, choices))}.")


def _check_positive(kind: type, **values: float) -> None:
    for name, value in values.items():
        if isinstance(value, bool) or not isinstance(value, kind) or not 0 < value < math.inf:
            raise ValueError(
                f"{name} is {value!r}. It must be a {'whole' if kind is Integral else 'finite'} number above 0."
            )
