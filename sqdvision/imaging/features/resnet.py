"""The ResNet-50 inside DETR, which is most of its cost, in floating point or in bytes."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sqdvision.imaging.features.networks import Graph

RANGES = Path(__file__).with_name("resnet_ranges.json")
"""The least and the largest value that each layer gives. `benchmarks/detection/resnet_ranges.py` measures them."""

_PREFIX = "model.backbone.conv_encoder.model"
_STAGES = (3, 4, 6, 3)  # Bottlenecks in each.
_EPSILON = 1e-5
# Seven bits. With eight, x86 processors that lack VNNI overflow, and would give other results than the rest.
_LARGEST_WEIGHT = 63


@dataclass(frozen=True)
class Planes:
    """A value in the graph. If it is in bytes, each stands for `scale * (byte - zero)`."""

    name: str
    scale: float = 1.0
    zero: int = 0

    @property
    def quantisation(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.scale, np.float32), np.array(self.zero, np.uint8)


class ResNet:
    """In floating point, as it was trained. `outputs` has each layer's value, by the layer's name."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.outputs = {"pixels": "pixels"}

    def features(self) -> str:
        """Of the graph's input `pixels`."""
        return self._layers(Planes("pixels")).name

    def _layers(self, planes: Planes) -> Planes:
        planes = self._convolve(planes, "conv1", "bn1", stride=2)
        pooled = self.graph.add("MaxPool", planes.name, kernel_shape=[3, 3], strides=[2, 2], pads=[1] * 4)
        planes = replace(planes, name=pooled)
        for stage, count in enumerate(_STAGES, 1):
            for number in range(count):
                stride = 2 if stage > 1 and number == 0 else 1
                planes = self._bottleneck(planes, f"layer{stage}.{number}", stride, first=number == 0)
        return planes

    def _bottleneck(self, entry: Planes, layer: str, stride: int, *, first: bool) -> Planes:
        planes = self._convolve(entry, f"{layer}.conv1", f"{layer}.bn1")
        planes = self._convolve(planes, f"{layer}.conv2", f"{layer}.bn2", stride=stride)
        planes = self._convolve(planes, f"{layer}.conv3", f"{layer}.bn3", relu=False)
        if first:
            entry = self._convolve(entry, f"{layer}.downsample.0", f"{layer}.downsample.1", stride=stride, relu=False)
        return self._add(planes, entry, layer)

    def _convolve(self, planes: Planes, layer: str, norm: str, *, stride: int = 1, relu: bool = True) -> Planes:
        kernel, bias = self._folded(layer, norm)
        value = self.graph.add("Conv", planes.name, kernel, bias, **_placement(kernel, stride))
        self.outputs[layer] = self.graph.add("Relu", value) if relu else value
        return Planes(self.outputs[layer])

    def _add(self, first: Planes, second: Planes, layer: str) -> Planes:
        self.outputs[layer] = self.graph.add("Relu", self.graph.add("Add", first.name, second.name))
        return Planes(self.outputs[layer])

    def _folded(self, layer: str, norm: str) -> tuple[np.ndarray, np.ndarray]:
        """The kernel and the bias of a convolution, with the batch normalisation after it folded in."""
        gain, offset, mean, variance = (
            self.graph.tensors[f"{_PREFIX}.{norm}.{each}"] for each in ("weight", "bias", "running_mean", "running_var")
        )
        scale = gain / np.sqrt(variance + np.float32(_EPSILON))
        return self.graph.tensors[f"{_PREFIX}.{layer}.weight"] * scale[:, None, None, None], offset - scale * mean


class QuantisedResNet(ResNet):
    """In bytes, which is several times quicker. It needs no ReLU, since the range of such a layer begins at zero."""

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        self._ranges = json.loads(RANGES.read_text())

    def features(self) -> str:
        planes = self._layers(self._in_bytes("pixels", "QuantizeLinear", "pixels"))
        return self.graph.add("DequantizeLinear", planes.name, *planes.quantisation)

    def _convolve(self, planes: Planes, layer: str, norm: str, *, stride: int = 1, relu: bool = True) -> Planes:
        kernel, bias = self._folded(layer, norm)
        # A step for each output channel. One whose kernel has died needs a step at which its bias still fits 32 bits.
        steps = np.maximum(np.abs(kernel).max(axis=(1, 2, 3)) / _LARGEST_WEIGHT, np.abs(bias) / planes.scale / 2**30)
        steps = np.maximum(steps, np.float32(1e-20))
        whole_kernel = np.rint(kernel / steps[:, None, None, None]).astype(np.int8)
        whole_bias = np.rint(bias / steps / planes.scale).astype(np.int32)
        result = self._scaled(layer)
        inputs = planes.name, *planes.quantisation, whole_kernel, steps, np.array(0, np.int8), *result.quantisation
        return replace(result, name=self.graph.add("QLinearConv", *inputs, whole_bias, **_placement(kernel, stride)))

    def _add(self, first: Planes, second: Planes, layer: str) -> Planes:
        inputs = first.name, *first.quantisation, second.name, *second.quantisation
        return self._in_bytes(layer, "QLinearAdd", *inputs, domain="com.microsoft")

    def _in_bytes(self, layer: str, operator: str, *inputs: str | np.ndarray, **attributes: str) -> Planes:
        result = self._scaled(layer)
        return replace(result, name=self.graph.add(operator, *inputs, *result.quantisation, **attributes))

    def _scaled(self, layer: str) -> Planes:
        least, largest = self._ranges[layer]
        scale = (largest - least) / 255
        return Planes(layer, scale, round(-least / scale))


def _placement(kernel: np.ndarray, stride: int) -> dict[str, list[int]]:
    return {"strides": [stride] * 2, "pads": [kernel.shape[2] // 2] * 4}
