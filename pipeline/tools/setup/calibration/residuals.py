"""What each sensor read, less what the trajectory predicts, with the prediction's derivatives.

A node has six unknowns: a small turn in the reference frame, and the gyro's bias as read.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from boresight.pipeline.tools.setup.calibration.model import Model, Settings
from boresight.pipeline.tools.setup.calibration.rates import DeadReckoning
from boresight.pipeline.tools.setup.signals import Floats, Signal

NODE = 6


@dataclass
class Equations:
    """Three equations for each sample."""

    residuals: Floats  # [sample, 3]
    nodes: NDArray[np.intp]
    by_node: Floats  # [sample, 3, up to 12]: for its node, and on into the next
    by_change: Floats  # [sample, 3, size of the model]


def observed(
    model: Model, changes: Floats, signal: Signal, picked: NDArray[np.intp], attitudes: Floats, rates: Floats
) -> tuple[Floats, Floats, Floats]:
    """For the samples picked, at which the body has these attitudes and rates: residuals, and both derivatives."""
    settings = model.settings(changes, signal)
    to_sensor = (attitudes @ settings.mounting).transpose(0, 2, 1)
    by_key: dict[str, Floats]
    if signal.sensor.kind == "quaternion":
        residuals = turns(to_sensor @ Rotation.from_quat(signal.values[picked]).as_matrix())
        by_turn, by_key = np.broadcast_to(np.eye(3), to_sensor.shape), {}
    else:
        residuals, by_turn, by_key = _vector(model, changes, signal, picked, settings, to_sensor)
    by_key["mounting"] = by_turn @ right_jacobian(model.part(changes, signal, "mounting"))
    by_key["time.offset"] = by_key.get("time.offset", 0.0) + by_turn @ (rates @ settings.mounting)[:, :, None]
    by_change = np.zeros((len(picked), 3, model.size))
    for key, derivative in by_key.items():
        if block := model.blocks.get((signal, key)):
            by_change[:, :, block.place] = derivative
    return residuals, by_turn @ to_sensor, by_change


def _vector(
    model: Model, changes: Floats, signal: Signal, picked: NDArray[np.intp], settings: Settings, to_sensor: Floats
) -> tuple[Floats, Floats, dict[str, Floats]]:
    """Two components across the vector and one along it, as shares of its length.

    They compare readings: among corrected vectors, a scale of zero would fit best.
    """
    assert signal.sensor.kind == "vector"
    motion = signal.reference_rates[picked]
    seen = apply(to_sensor, signal.references[picked] + settings.delay * motion)
    to_reading = np.linalg.inv(settings.scale)
    predicted, read = seen @ to_reading.T, signal.values[picked] - settings.offset
    predicted_length, read_length = np.linalg.norm(predicted, axis=1), np.linalg.norm(read, axis=1)
    if signal.has_length:
        strengths = np.linalg.norm(signal.references[picked], axis=1)
        stretch, sizes = np.ones(len(read)), model.lengths[signal] * strengths / np.median(strengths)
    else:
        stretch, sizes = (
            read_length / predicted_length,
            np.linalg.norm(signal.values[picked] - signal.sensor.offset, axis=1),
        )
    axes = _across_and_along(predicted / predicted_length[:, None]) / (sizes[:, None, None] + 1e-300)
    residuals = apply(axes, read)
    residuals[:, 2] = (read_length - stretch * predicted_length) / (sizes + 1e-300)
    by_seen = axes * stretch[:, None, None] @ to_reading
    gain = np.exp(model.part(changes, signal, "gain", 1))
    strains = model.blocks[signal, "scale"].basis @ signal.sensor.scale * gain
    by_key = {
        "offset": axes * model.lengths[signal],
        "scale": -by_seen @ np.einsum("pij,nj->nip", strains, predicted),
        "gain": -by_seen @ seen[:, :, None],
        "time.offset": by_seen @ to_sensor @ motion[:, :, None],
    }
    return residuals, by_seen @ cross_matrices(seen), by_key


def propagated(model: Model, changes: Floats, reckoning: DeadReckoning, attitudes: Floats, spans: Floats) -> Equations:
    """The turn from each node to the next, less the gyro's: as the gyro would read it, where its noise is."""
    assert model.gyro and model.gyro.sensor.kind == "gyro"
    settings, block = model.settings(changes, model.gyro), model.blocks[model.gyro, "scale"]
    frames = attitudes @ reckoning.at_nodes.transpose(0, 2, 1)
    residuals = turns(frames[1:] @ frames[:-1].transpose(0, 2, 1))
    plain, with_reading = reckoning.integrals()
    mean_turn, to_body = frames[:-1] @ plain, settings.mounting @ settings.scale
    to_reading = np.linalg.inv(to_body)
    # Total least squares. With the reading itself in the derivative, its noise would draw the scale towards zero.
    noise = apply(mean_turn.transpose(0, 2, 1), residuals) @ to_reading.T / spans[:, None] ** 2
    with_reading += plain[..., None] * noise[:, None, None]
    strains = (settings.mounting @ block.basis @ model.gyro.sensor.scale).reshape(-1, 9)
    by_change = np.zeros((len(spans), 3, model.size))
    by_change[:, :, block.place] = frames[:-1] @ (with_reading.reshape(-1, 3, 9) @ strains.T)
    as_read = model.gyro.sensor.scale @ to_reading @ attitudes[:-1].transpose(0, 2, 1)
    by_node = np.concatenate([as_read, -as_read @ mean_turn @ to_body, -as_read], axis=2)
    return Equations(apply(as_read, residuals), np.arange(len(spans)), by_node, as_read @ by_change)


def bias_steps(model: Model, biases: Floats) -> Equations:
    """How far the bias walks to each node, and last how far it is from zero at the first."""
    count = len(biases)
    by_node = np.tile(np.hstack([np.zeros((3, 3)), np.eye(3), np.zeros((3, 3)), -np.eye(3)]), (count, 1, 1))
    by_node[-1, :, NODE:] = 0
    residuals = np.vstack([np.diff(biases, axis=0), -biases[0]])
    return Equations(residuals, np.append(np.arange(count - 1), 0), by_node, np.zeros((count, 3, model.size)))


def apply(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("nij,nj->ni", matrices, vectors)


def turns(matrices: Floats) -> Floats:
    """Rotation vectors. scipy would first make each matrix orthogonal again, which takes most of a fit's time."""
    sines = (matrices - matrices.transpose(0, 2, 1))[:, [2, 0, 1], [1, 2, 0]] / 2
    sine = np.linalg.norm(sines, axis=1) + 1e-300
    return sines * (np.arctan2(sine, (np.trace(matrices, axis1=1, axis2=2) - 1) / 2) / sine)[:, None]


def cross_matrices(vectors: Floats) -> Floats:
    return np.cross(np.eye(3), vectors[..., None, :])


def right_jacobian(turn: Floats) -> Floats:
    """From a change of a rotation vector to the small turn, in the turned axes, that it makes."""
    angle, cross = max(float(np.linalg.norm(turn)), 1e-4), cross_matrices(turn)
    return np.eye(3) - (1 - np.cos(angle)) / angle**2 * cross + (angle - np.sin(angle)) / angle**3 * cross @ cross


def _across_and_along(directions: Floats) -> Floats:
    first = np.cross(directions, np.eye(3)[np.abs(directions).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(directions, first), directions], axis=1)
