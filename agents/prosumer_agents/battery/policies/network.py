"""A small neural network's forward pass, with many batteries side by side in SIMD lanes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from prosumer_agents.contracts import Array
from prosumer_agents.kernels import in_parallel, inner, kernel, single

ACTIVATIONS = ("identity", "tanh", "relu", "leaky_relu", "elu")
_IDENTITY, _TANH, _RELU, _LEAKY_RELU, _ELU = range(len(ACTIVATIONS))
_LANES = 256
_TILE = 4
"""The multiple to which each layer's width is padded with zeros."""


class Layer(NamedTuple):
    """One dense layer, which computes activation(input @ weights + bias)."""

    weights: Array
    """The weights, as [input, output]."""
    bias: Array
    activation: str


class Network(NamedTuple):
    """A network's layers, padded and stacked into the arrays that the kernel takes."""

    weights: Array
    """The weights, as [layer, output, input]."""
    biases: Array
    widths: Array
    """The padded width of the input, and then of each layer's output, as [layer + 1]."""
    activations: Array


def packed(layers: Sequence[Layer]) -> Network:
    """Pad and stack layers into a `Network`, in single precision."""
    sizes = [len(layers[0].weights), *(len(layer.bias) for layer in layers)]
    widths = -(-np.array(sizes) // _TILE) * _TILE
    weights = np.zeros((len(layers), widths.max(), widths.max()), np.float32)
    biases = np.zeros(weights.shape[:2], np.float32)
    for index, layer in enumerate(layers):
        weights[index, : sizes[index + 1], : sizes[index]] = layer.weights.T
        biases[index, : sizes[index + 1]] = layer.bias
    widths[-1] = 2  # Only the first output is read, and outputs are made in pairs.
    activations = np.array([ACTIVATIONS.index(layer.activation) for layer in layers])
    return Network(weights, biases, widths, activations)


def forward(network: Network, inputs: Array, scaling: Array, clip: float, offsets: Array) -> Array:
    """Run the network on `inputs`, as [input, battery], and return each battery's first output.

    The output is clipped to [-1, 1]. `scaling` holds each input's mean and scale, as [2, input],
    and scaled inputs are clipped to ±`clip`.

    The batteries form equal groups. Each group adds its row of `offsets` to the first layer's bias,
    which stands for the inputs that all its batteries share.
    """
    outputs, size = np.empty(inputs.shape[1]), inputs.shape[1] // len(offsets)
    biases = np.tile(network.biases[0], (len(offsets), 1))
    biases[:, : offsets.shape[1]] += offsets
    job = network, inputs, scaling, single(clip), biases, outputs
    blocks = len(offsets) * -(-size // _LANES)
    in_parallel(lambda a, b: _forward(*job, a, b), blocks, grain=max(4096 // min(size, _LANES), 1))
    return outputs


def _lambert(depth: int) -> tuple[tuple[float, ...], ...]:
    """Expand Lambert's continued fraction for tanh(x)/x into a ratio of two polynomials in x².

    The fraction is 1/(1 + x²/(3 + x²/(5 + …))), cut at `depth`. The highest power comes first.
    """
    above, below = Polynomial([0]), Polynomial([1])
    for level in range(depth, 0, -1):
        numerator = Polynomial([0, 1] if level > 1 else [1])
        above, below = numerator * below, (2 * level - 1) * below + above
    return tuple(tuple(map(single, part.coef[::-1] / below.coef[0])) for part in (above, below))


_ABOVE, _BELOW = _lambert(13)
_SATURATED, _LEAK, _ZERO = single(8.5), single(0.01), single(0)


@inner
def _tanh(x: float) -> float:
    """Compute tanh to single precision. A call to the library's would keep the loop from SIMD."""
    x = min(max(x, -_SATURATED), _SATURATED)
    square, above, below = x * x, _ABOVE[0], _BELOW[0]
    for power in range(1, len(_ABOVE)):
        above, below = above * square + _ABOVE[power], below * square + _BELOW[power]
    return x * above / below


@kernel
def _forward(
    network: Network,
    inputs: Array,
    scaling: Array,
    clip: float,
    first_biases: Array,
    outputs: Array,
    first: int,
    stop: int,
) -> None:
    weights, biases, widths, activations = network
    # The padding keeps the rows from competing for the same lines of cache.
    signals = np.zeros((2, weights.shape[1], _LANES + 16), np.float32)
    size = len(outputs) // len(first_biases)
    blocks = -(-size // _LANES)
    for block in range(first, stop):
        group, offset = block // blocks, block % blocks * _LANES
        start, lanes = group * size + offset, min(_LANES, size - offset)
        for row in range(len(inputs)):
            given, signal = inputs[row, start:], signals[0, row]
            mean, scale = scaling[0, row], scaling[1, row]
            for lane in range(lanes):
                signal[lane] = min(max((given[lane] - mean) / scale, -clip), clip)
        for layer in range(len(activations)):
            bias = biases[layer] if layer else first_biases[group]
            before, after = signals[layer % 2, : widths[layer]], signals[1 - layer % 2]
            for unit in range(0, widths[layer + 1], 2):
                _two_units(weights[layer], bias, before, after, unit, lanes)
                _activate(activations[layer], after[unit], lanes)
                _activate(activations[layer], after[unit + 1], lanes)
        for lane in range(lanes):
            outputs[start + lane] = min(max(signals[len(activations) % 2, 0, lane], -1.0), 1.0)


@inner
def _two_units(
    weights: Array, bias: Array, before: Array, after: Array, unit: int, lanes: int
) -> None:
    """Compute the weighted sums of units `unit` and `unit` + 1, in every lane.

    Each pass takes four inputs to two outputs, which is as many weights as the registers hold.
    """
    one, two = after[unit], after[unit + 1]
    one[:lanes], two[:lanes] = bias[unit], bias[unit + 1]
    for row in range(0, len(before), _TILE):
        u, v = weights[unit, row:], weights[unit + 1, row:]
        u0, u1, u2, u3, v0, v1, v2, v3 = u[0], u[1], u[2], u[3], v[0], v[1], v[2], v[3]
        for lane in range(lanes):
            a, b = before[row, lane], before[row + 1, lane]
            c, d = before[row + 2, lane], before[row + 3, lane]
            one[lane] = one[lane] + u0 * a + u1 * b + u2 * c + u3 * d
            two[lane] = two[lane] + v0 * a + v1 * b + v2 * c + v3 * d


@inner
def _activate(activation: int, signal: Array, lanes: int) -> None:
    if activation == _TANH:
        for lane in range(lanes):
            signal[lane] = _tanh(signal[lane])
    elif activation == _ELU:
        for lane in range(lanes):
            signal[lane] = signal[lane] if signal[lane] > 0 else np.expm1(signal[lane])
    elif activation != _IDENTITY:
        leak = _LEAK if activation == _LEAKY_RELU else _ZERO
        for lane in range(lanes):
            signal[lane] = max(signal[lane], leak * signal[lane])
