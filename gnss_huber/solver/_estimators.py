"""The estimators that users call."""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Literal, get_args

import numpy as np

from ._loss import active_rows, objective
from ._methods import Method, Published
from ._model import Block, CheckedBlock, Estimate, check_block
from ._newton import descend
from ._stack import Stack
from ._types import Indices, UndeterminedError, Vector
from ._updating import BlockFactor, GammaRank
from .factor import factorise
from .minimum import minimise
from .session import Session
from .window import GrowingWindow, recurse

TOLERANCE, MAX_ITERATIONS = 1e-8, 10_000


class _Blocks:
    """The blocks so far, checked and stacked, and what they leave open."""

    def __init__(self, c: tuple[float, float], scale: float = 1.0, keep_q: bool = False) -> None:
        self.stack, self.rank, self.keep_q = Stack(c, scale), GammaRank(), keep_q
        self.sized = False  # whether a block without `columns` has said how long γ is
        self.gains: list[tuple[int, Indices, Vector]] = []  # R⁻¹ R̂ of the blocks whose β may still be open

    def check(self, block: Block) -> tuple[CheckedBlock, BlockFactor]:
        """Raise if the block is unsound. Nothing else has changed by then."""
        checked = check_block(block, self.stack.blocks, self.stack.entries, self.sized)
        factor = BlockFactor(checked, self.stack.blocks, self.keep_q)
        self.sized |= block.columns is None
        return checked, factor

    def add(self, block: Block) -> tuple[CheckedBlock, BlockFactor]:
        checked, factor = self.check(block)
        self.rank.add(factor)
        self.stack.append(checked)
        if not self.rank.null.size:
            self.gains.clear()
        elif factor.p:
            gain = np.linalg.solve(factor.R, factor.R_hat)
            self.gains.append((len(self.stack.x.beta) - factor.p, factor.columns, gain))
        return checked, factor

    def estimate(self, beta: Vector, gamma: Vector, r: Vector, iterations: int, converged: bool) -> Estimate:
        """The estimate with these values and scaled residuals, blanked where the blocks leave it open."""
        x, null, scale = self.stack.x, self.rank.null, self.stack.scale
        beta, gamma = beta.copy(), gamma.copy()
        if null.size:
            gamma[null.any(axis=1)] = np.nan
            for start, columns, gain in self.gains:
                moves = np.abs(gain @ null[columns]) > 1e-8 * (np.abs(gain) @ np.abs(null[columns]))
                beta[start + np.flatnonzero(moves.any(axis=1))] = np.nan
        F, active, starts = objective(r, x.c) / scale**2, active_rows(r, x.c), (x.rows.row_start, x.rows.beta_start)
        return Estimate(gamma, F, iterations, converged, not null.size, beta, r / scale, active, *starts)

    def current(self, iterations: int, converged: bool) -> Estimate:
        x = self.stack.x
        return self.estimate(x.beta, x.gamma, x.r, iterations, converged)

    def minimum(self, session: Session, start: tuple[Vector, Vector], tolerance: float, limit: int) -> Estimate:
        found = minimise(session, start, tolerance=tolerance, max_iterations=limit)
        r = found.residuals * self.stack.scale
        return self.estimate(found.beta, found.gamma, r, found.iterations, found.converged)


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
        self._engine: GrowingWindow | Published
        if window:
            self._engine = GrowingWindow(int(window), tolerance, max_iterations)
        else:
            self._engine = Published(blocks.stack, blocks.rank, method, cholesky, absolute)
        self._latest: Estimate | None = None

    def update(self, block: Block) -> Estimate:
        """Take in the next block and return the estimate from all so far. A refused block changes nothing."""
        blocks, engine = self._blocks, self._engine
        rank = len(blocks.rank.free)
        checked, factor = blocks.add(block)
        k = blocks.stack.blocks - 1
        if isinstance(engine, GrowingWindow):
            iterations, converged = engine.step(blocks.stack.x, k, checked.columns[checked.Z.any(axis=0)])
        else:
            engine.admit(checked, factor)
            engine.start(k, hold_gamma=len(blocks.rank.free) == rank)
            iterations, converged = descend(engine, self._tolerance, self._max_iterations)
            engine.end_step()
        self._latest = blocks.current(iterations, converged)
        return self._latest

    def finish(self) -> Estimate:
        """The minimum over all blocks so far: the final pass after a window, and otherwise the latest estimate.

        The final pass always has the default stopping rule. More blocks may follow.
        """
        if self._latest is None:
            raise ValueError("There are no blocks yet. Call update first.")
        if not isinstance(self._engine, GrowingWindow):
            return self._latest
        stack = self._blocks.stack
        return self._blocks.minimum(stack.session(), (stack.x.beta, stack.x.gamma), TOLERANCE, MAX_ITERATIONS)

    def _fit(self, given: Iterable[Block]) -> Estimate:
        blocks, engine = self._blocks, self._engine
        for block in given:
            if isinstance(engine, GrowingWindow):
                blocks.stack.append(blocks.check(block)[0])
            elif engine.method == "modified":
                self.update(block)
            else:
                engine.admit(*blocks.add(block))
        if not blocks.stack.blocks:
            raise ValueError("There are no blocks to fit.")
        if isinstance(engine, GrowingWindow):
            session = blocks.stack.session()
            factorise(session)  # raises if γ is open
            start = recurse(session, window=engine.length, trailing=0).start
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
        engine.start(0, hold_gamma=False)
        return blocks.current(*descend(engine, self._tolerance, self._max_iterations))


class RecursiveLeastSquares:
    """The least-squares estimate of the same model, by the recursive QR factorisation (16) and (19)."""

    def __init__(self) -> None:
        self._blocks = _Blocks((math.inf, math.inf))
        self._engine = Published(self._blocks.stack, self._blocks.rank, "h", cholesky=False, absolute=False)

    def update(self, block: Block) -> Estimate:
        """Take in the next block and return the estimate from all so far. A refused block changes nothing."""
        self._engine.admit(*self._blocks.add(block))
        self._engine.start(0, hold_gamma=False)
        self._engine.end_step()
        return self._blocks.current(1, True)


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
