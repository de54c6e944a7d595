"""The explicit double differences of a block, which the clocks in β_k form implicitly."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from gnss_huber.core.arrays import Floats
from gnss_huber.model.design.blocks import Model
from gnss_huber.model.occupations import MOVING
from gnss_huber.solver.session import Session


@dataclass(frozen=True)
class DoubleDifferences:
    """y = X position + Z γ + ε, where ε has this covariance. The block's prior rows pass through unchanged."""

    y: Floats  # (m,)
    X: Floats  # (m, 3), or (m, 0) where the position is in γ
    Z: Floats  # (m, q)
    covariance: Floats  # (m, m)


def double_differences(model: Model, session: Session, block: int) -> DoubleDifferences:
    """Each row less the most precise row on its clock. `session` is the model's, with its scales."""
    rows, columns = (slice(*start[block : block + 2]) for start in (session.row_start, session.beta_start))
    X, Z = (csr_array(each[:3], each.shape)[rows].toarray() for each in (session.X, session.Z))
    X, scale = X[:, columns], session.scale[rows]
    clocks = X.shape[1] - (3 if model.occupations.of_epoch[model.epoch[block]] == MOVING else 0)
    references = np.argmax(X[:, :clocks] * scale[:, None], axis=0)
    D = np.eye(len(X))
    D[:, references] -= X[:, :clocks]
    D = np.delete(D, references, axis=0)
    return DoubleDifferences(D @ session.y[rows], D @ X[:, clocks:], D @ Z, D / scale**2 @ D.T)
