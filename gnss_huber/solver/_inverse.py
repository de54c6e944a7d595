"""The parts of a block's covariance that are worth having: that of β's last entries, and each row's leverage."""

import numpy as np

from gnss_huber._runtime.compiled import vector_kernel

from ._blocks import Rows, solve_block
from ._types import Indices, Matrix, Vector


@vector_kernel
def trailing_gain(rows: Rows, k: int, w: Vector, R: Matrix, slot: Indices, own: Matrix, gain: Matrix) -> None:
    """Set `own` to the last corner of (R_kᵀ R_k)⁻¹, and `gain` to the last rows of R_k⁻¹ R̂_k, by slot."""
    x_start, x_column, x_value, z_start, z_column, z_value, row_start, beta_start, scale = rows
    b0, p, t = beta_start[k], beta_start[k + 1] - beta_start[k], len(own)
    h = np.zeros(p)
    for a in range(t):
        for j in range(p):
            h[j] = 1.0 if j == p - t + a else 0.0
        solve_block(R, b0, b0 + p, h)
        for b in range(t):
            own[a, b] = h[p - t + b]
        for s in range(gain.shape[1]):
            gain[a, s] = 0.0
        for i in range(row_start[k], row_start[k + 1]):
            value = 0.0
            for n in range(x_start[i], x_start[i + 1]):
                value += x_value[n] * h[x_column[n] - b0]
            value *= w[i] * scale[i] * scale[i]
            for n in range(z_start[i], z_start[i + 1]):
                gain[a, slot[z_column[n]]] += value * z_value[n]


@vector_kernel
def block_leverages(rows: Rows, k: int, w: Vector, R: Matrix, slot: Indices, S: Matrix, leverage: Vector) -> None:
    """The hat matrix's diagonal in block k, given the covariance S of γ by slot.

    With v = U⁻ᵀ x and G = D⁻¹ U⁻ᵀ Xᵀ W Z, a row's is its weight times vᵀ D⁻¹ v + (z − Gᵀ v)ᵀ S (z − Gᵀ v).
    """
    x_start, x_column, x_value, z_start, z_column, z_value, row_start, beta_start, scale = rows
    b0, p, i0 = beta_start[k], beta_start[k + 1] - beta_start[k], row_start[k]
    t, width, count = R.shape[1] - 1, len(S), row_start[k + 1] - row_start[k]
    v, at = (
        np.zeros((count, t + 1)),
        np.zeros((count, t + 1), np.int64),
    )  # each v's entries and their places
    G, GS, GSG = np.zeros((p, width)), np.zeros((p, width)), np.zeros((p, p))
    places = np.zeros(width + 4, np.uint32)
    for m in range(count):
        i = i0 + m
        for a in range(t + 1):
            v[m, a], at[m, a] = 0.0, p - t + a - 1
        for n in range(x_start[i], x_start[i + 1]):
            a = max(x_column[n] - b0 - p + t + 1, 0)
            v[m, a], at[m, a] = x_value[n], x_column[n] - b0
        for a in range(t + 1):
            if v[m, a] != 0.0:
                for b in range(a, t):
                    v[m, b + 1] -= v[m, a] * R[b0 + at[m, a], b]
                value = v[m, a] * R[b0 + at[m, a], t] * w[i] * scale[i] * scale[i]
                for n in range(z_start[i], z_start[i + 1]):
                    G[at[m, a], slot[z_column[n]]] += value * z_value[n]
    for j in range(p):
        filled = 0
        for u in range(width):
            places[filled] = u
            filled += G[j, u] != 0.0
        product = GS[j]
        for n in range(0, filled, 4):  # four rows of S at a time
            u0, u1, u2, u3 = places[n], places[n + 1], places[n + 2], places[n + 3]
            g0, g1, g2, g3 = (
                G[j, u0],
                G[j, u1] * (n + 1 < filled),
                G[j, u2] * (n + 2 < filled),
                G[j, u3] * (n + 3 < filled),
            )
            for s in range(width):
                product[s] += g0 * S[u0, s] + g1 * S[u1, s] + g2 * S[u2, s] + g3 * S[u3, s]
        for b in range(p):
            if b == j or b >= p - t:
                value = 0.0
                for s in range(width):
                    value += GS[j, s] * G[b, s]
                GSG[j, b] = GSG[b, j] = value
        GSG[j, j] += R[b0 + j, t]
    for m in range(count):
        i, value = i0 + m, 0.0
        for n in range(z_start[i], z_start[i + 1]):
            place = np.uint64(slot[z_column[n]])
            half = 0.5 * z_value[n] * S[place, place]
            for u in range(z_start[i], n):
                half += z_value[u] * S[place, np.uint64(slot[z_column[u]])]
            for a in range(t + 1):
                if v[m, a] != 0.0:
                    half -= v[m, a] * GS[np.uint64(at[m, a]), place]
            value += 2.0 * z_value[n] * half
        for a in range(t + 1):
            if v[m, a] != 0.0:
                for b in range(t + 1):
                    if v[m, b] != 0.0:
                        value += v[m, a] * v[m, b] * GSG[at[m, a], at[m, b]]
        leverage[i] = value * w[i] * scale[i] * scale[i]
