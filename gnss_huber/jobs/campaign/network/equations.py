"""The network's links as rows of y = X β + Z γ, with a block per session.

β_k holds corrections to the places of session k's occupations, and γ those to the stations, followed by the height of
each uncalibrated antenna type. Block 0 has the control. The priors on the antennas are the last block.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.jobs.campaign.network.links import Network, Node
from gnss_huber.jobs.campaign.planning.occupations import Occupation
from gnss_huber.solver.minimum import minimise
from gnss_huber.solver.session import Session

HUBER_C = 2.0


@dataclass(frozen=True)
class Equations:
    """Three rows for each link, in metres east, north and up, and then a row for each antenna's prior."""

    A: sparse.csr_array  # [X Z]
    y_m: Floats
    prior_sd_m: Floats
    quadratic: Mask
    row_start: Ints
    beta_start: Ints
    column: dict[Node, int]  # the first of each node's three

    @classmethod
    def of(cls, network: Network) -> Self:
        links = network.links
        setups = [link for link in links if link.kind == "setup"]
        nodes: list[Node] = [*(link.head for link in setups), *network.placed_m]
        column = {node: 3 * place for place, node in enumerate(nodes)}
        antennas = {name: 3 * len(nodes) + place for place, name in enumerate(network.antenna_sd_m)}

        def approximate_m(node: Node) -> Floats:
            if node is None:
                return np.zeros(3)
            return network.placed_m[node.station if isinstance(node, Occupation) else node]

        entries = [(3 * len(links) + place, entry, 1.0) for place, entry in enumerate(antennas.values())]
        for place, link in enumerate(links):
            for node, sign in ((link.head, 1), (link.tail, -1)):
                if node is not None:
                    entries += [(3 * place + i, column[node] + j, sign * a) for (i, j), a in np.ndenumerate(link.axes)]
            if link.antenna is not None:
                entries.append((3 * place + 2, antennas[link.antenna], -1.0))
        rows, columns, values = zip(*entries, strict=True)
        y_m = [link.axes @ (link.observed_m - approximate_m(link.head) + approximate_m(link.tail)) for link in links]
        sessions = np.unique([link.session for link in links])
        count = 3 * len(links) + len(antennas)
        row_start = [*(3 * np.searchsorted([link.session for link in links], sessions)), 3 * len(links), count]
        beta_start = [*(3 * np.searchsorted([link.session for link in setups], sessions)), *[3 * len(setups)] * 2]
        blocks = len(sessions) + bool(antennas)
        return cls(
            sparse.csr_array((values, (rows, columns)), shape=(count, 3 * len(nodes) + len(antennas))),
            np.append(y_m, np.zeros(len(antennas))),
            np.array(list(network.antenna_sd_m.values())),
            np.append(np.repeat([link.kind == "control" for link in links], 3), np.ones(len(antennas), bool)),
            np.array(row_start[: blocks + 1]),
            np.array(beta_start[: blocks + 1]),
            column,
        )

    @property
    def is_height(self) -> Mask:
        """Of each row."""
        return np.append(np.arange(len(self.y_m) - len(self.prior_sd_m)) % 3 == 2, np.ones(len(self.prior_sd_m), bool))

    def weighted(self, covariance_m2: Floats, rows: Mask) -> "Weighted":
        """With these covariances (L, 3, 3) of the links, and only these rows (L, 3). Just control may lack some.

        The whitening is lower triangular with up last, so an error in height alone stays in a row of its own.
        """
        whitening, count = np.linalg.inv(np.linalg.cholesky(covariance_m2)) * rows[..., None], len(covariance_m2)
        W = sparse.bsr_array((whitening, np.arange(count), np.arange(count + 1)))
        W = sparse.block_diag([W, sparse.csr_array(np.diag(1 / self.prior_sd_m))], format="csr")
        return Weighted(self, sparse.csr_array(W @ self.A), W @ self.y_m, whitening, covariance_m2, rows)

    def residuals_m(self, x_m: Floats) -> Floats:
        """(L, 3) observed minus adjusted."""
        return (self.y_m - self.A @ x_m)[: len(self.y_m) - len(self.prior_sd_m)].reshape(-1, 3)


@dataclass(frozen=True)
class Weighted:
    """The same in rows of unit variance."""

    equations: Equations
    A: sparse.csr_array
    y: Floats
    whitening: Floats  # (L, 3, 3)
    link_covariance_m2: Floats  # (L, 3, 3)
    rows: Mask  # (L, 3)

    def holding(self, rows: Mask) -> "Weighted":
        return self if np.array_equal(rows, self.rows) else self.equations.weighted(self.link_covariance_m2, rows)

    def loosened(self, added_m2: Floats) -> "Weighted":
        """With these variances (L, 3) added to the links' rows."""
        return self.equations.weighted(self.link_covariance_m2 + added_m2[..., None] * np.eye(3), self.rows)

    @cached_property
    def _normal(self) -> SuperLU:
        N = sparse.csc_array(self.A.T @ self.A)
        return splu(N, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})

    def _fitted(self, y: Floats) -> Floats:
        """Least squares, refined once because control and dropped rows differ in weight by many powers of ten."""
        x = self._normal.solve(self.A.T @ y)
        return x + self._normal.solve(self.A.T @ (y - self.A @ x))

    @cached_property
    def least_squares_m(self) -> Floats:
        return self._fitted(self.y)

    @cached_property
    def huber_m(self) -> Floats:
        equations = self.equations
        p = equations.beta_start[-1]
        X, Z = (part.sorted_indices() for part in (self.A[:, :p], self.A[:, p:]))
        threshold = np.where(equations.quadratic, np.inf, HUBER_C)
        session = Session(self.y, X, Z, equations.row_start, equations.beta_start, np.ones(len(self.y)), threshold)
        found = minimise(session, (self.least_squares_m[:p].copy(), self.least_squares_m[p:].copy()), tolerance=1e-4)
        return np.append(found.beta, found.gamma)

    def residuals(self, x_m: Floats) -> Floats:
        """(L, 3)."""
        return (self.y - self.A @ x_m)[: 3 * len(self.whitening)].reshape(-1, 3)

    def effects(self, links: Sequence[int]) -> Floats:
        """(rows, 3 per link) what an error of a metre east, north or up in each link leaves in the residuals."""
        errors = np.zeros((len(self.y), 3 * len(links)))
        for place, link in enumerate(links):
            errors[3 * link : 3 * link + 3, 3 * place : 3 * place + 3] = self.whitening[link]
        return errors - self.A @ self._fitted(errors)

    def redundancy_numbers(self, link: int) -> Floats:
        """(3,) the share of an error in each of its rows that shows in that row's own residual."""
        return np.diag(self.effects([link])[3 * link : 3 * link + 3] @ np.linalg.pinv(self.whitening[link]))

    def covariance_m2(self, node: Node) -> Floats:
        """(3, 3) Earth-fixed."""
        own = slice(self.equations.column[node], self.equations.column[node] + 3)
        unit = np.zeros((self.A.shape[1], 3))
        unit[own] = np.eye(3)
        return self._normal.solve(unit)[own]
