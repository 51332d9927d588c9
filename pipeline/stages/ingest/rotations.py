"""Other forms of an attitude, as scalar-last quaternions. Arrays have a row for each component.

scipy's `Rotation` has the same conventions, but it refuses a whole batch for one bad row, and is slow to import.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def from_euler(sequence: str, angles: Floats) -> Floats:
    """As `Rotation.from_euler`: capital axes turn with the body, and small ones are fixed."""
    turns = list(zip(sequence.lower(), angles, strict=True))
    q = np.zeros((4, angles.shape[1]))
    q[3] = 1.0
    for letter, angle in turns if sequence.isupper() else reversed(turns):
        i = "xyz".index(letter)
        j, k = (i + 1) % 3, (i + 2) % 3
        # Hamilton's product of q and a turn about axis i.
        q[[i, j, k, 3]] = q[[i, j, k, 3]] * np.cos(angle / 2) + np.array([q[3], q[k], -q[j], -q[i]]) * np.sin(angle / 2)
    return q


def from_matrix(rows: Floats) -> tuple[Floats, Floats]:
    """The quaternion, and how far the matrix is from being a rotation, in its worst element."""
    a, b, c, d, e, f, g, h, i = rows
    # For a rotation, this is 4 q q'. Its row with the largest diagonal is the safest multiple of q (Shepperd 1978).
    outer = np.array(
        [
            [1 + a - e - i, b + d, c + g, h - f],
            [b + d, 1 - a + e - i, f + h, c - g],
            [c + g, f + h, 1 - a - e + i, d - b],
            [h - f, c - g, d - b, 1 + a + e + i],
        ]
    )
    q = outer[outer.diagonal().argmax(axis=1), :, np.arange(len(a))].T
    q = q / np.sqrt(sum(q * q))
    return q, np.abs(outer - 4 * q[:, None] * q).max(axis=(0, 1)) / 2


def from_vector_part(xyz: Floats) -> tuple[Floats, Floats]:
    """The quaternion whose scalar is not negative, and by how much the three components are longer than 1."""
    squared = sum(xyz * xyz)
    return np.vstack([xyz, np.sqrt(np.maximum(1 - squared, 0))]), np.sqrt(squared) - 1
