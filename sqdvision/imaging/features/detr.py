"""DETR with a ResNet-50 (Carion and others, 2020), as the built-in object detector."""

from functools import partial
from typing import Any

import cv2
import numpy as np

from sqdvision.imaging.features.networks import Graph, Network, normalised
from sqdvision.imaging.features.resnet import QuantisedResNet, ResNet
from sqdvision.imaging.features.weights import DETR
from sqdvision.imaging.pictures.picture import shrink

PIXELS = 240_000
"""In what the network is shown, which makes 566 by 424 of a picture in 4:3. A small one is doubled at most."""

# Classes of COCO, by their number. Trains and aeroplanes are left out, since it sees them in houses and clouds.
_CLASSES = {
    "person": {1: "person"},
    "vehicle": {2: "bicycle", 3: "car", 4: "motorcycle", 6: "bus", 8: "truck", 9: "boat"},
    "animal": {
        16: "bird",
        17: "cat",
        18: "dog",
        19: "horse",
        20: "sheep",
        21: "cow",
        22: "elephant",
        23: "bear",
        24: "zebra",
        25: "giraffe",
    },
}
_LEAST_CONFIDENCE = 0.2
_STRIDE = 32
_WIDTH = 256
_HEADS = 8
_LAYERS = 6
_EPSILON = 1e-5


class Detr:
    def detect(self, pixels: np.ndarray) -> list[dict[str, Any]]:
        """The people, vehicles and animals in uint8 (height, width, 3) RGB."""
        height, width = pixels.shape[:2]
        probabilities, boxes = predictions(resized(pixels))
        centres = boxes[:, :2]
        sizes = boxes[:, 2:]
        corners = np.hstack([centres - sizes / 2, centres + sizes / 2]).clip(0, 1) * [width, height, width, height]
        found = []
        for label, names in _CLASSES.items():
            # A van that is half car and half truck is surely a vehicle.
            own = probabilities[:, list(names)]
            for query in np.flatnonzero(own.sum(axis=1) >= _LEAST_CONFIDENCE):
                name = list(names.values())[own[query].argmax()]
                confidence = min(float(own[query].sum()), 1.0)
                found.append({"label": label, "name": name, "confidence": confidence, "box": corners[query].tolist()})
        return found


def resized(pixels: np.ndarray) -> np.ndarray:
    height, width = pixels.shape[:2]
    scale = min((PIXELS / (height * width)) ** 0.5, 2)
    return shrink(pixels, (max(_STRIDE, round(width * scale)), max(_STRIDE, round(height * scale))))


def predictions(pixels: np.ndarray, *, exact: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """For each of 100 queries, the probability of each class, and a box: its centre and size, from 0 to 1.

    The ResNet runs in bytes, which moves a confidence about as much as a sensor's noise does, unless it is `exact`.
    """
    rows, columns = (-(-side // _STRIDE) for side in pixels.shape[:2])
    planes = np.stack(cv2.split(normalised(pixels)))[None]
    network = _exact if exact else _quantised
    probabilities, boxes = network.run(pixels=planes, positions=_positions(rows, columns))
    return probabilities, boxes


def load() -> None:
    """Ahead of the first use, which would else take a second longer."""
    _quantised.load()


def _positions(rows: int, columns: int) -> np.ndarray:
    """Sines and cosines of each cell's row, and then of its column."""
    periods = 10_000 ** (np.arange(_WIDTH // 4) / (_WIDTH // 4))

    def waves(count: int) -> np.ndarray:
        angles = 2 * np.pi * np.arange(1, count + 1)[:, None] / count / periods
        return np.dstack([np.sin(angles), np.cos(angles)]).reshape(count, -1)

    return np.hstack([waves(rows).repeat(columns, axis=0), np.tile(waves(columns), (rows, 1))]).astype(np.float32)


def _session(backbone: type[ResNet]) -> Any:
    graph = Graph(tensors := DETR.tensors(), {"pixels": [1, 3, "height", "width"], "positions": ["cells", _WIDTH]})
    projection = tensors["model.input_projection.weight"], tensors["model.input_projection.bias"]
    cells = graph.add("Conv", backbone(graph).features(), *projection)
    cells = graph.add("Transpose", graph.add("Reshape", cells, np.array([_WIDTH, -1])))
    for number in range(_LAYERS):
        layer = f"model.encoder.layers.{number}"
        placed = graph.add("Add", cells, "positions")
        cells = _feed_forward(graph, _attend(graph, f"{layer}.self_attn", cells, placed, placed, cells), layer)

    placed_cells = graph.add("Add", cells, "positions")
    roles = tensors["model.query_position_embeddings.weight"]
    objects = graph.add("Identity", np.zeros_like(roles))
    for number in range(_LAYERS):
        layer = f"model.decoder.layers.{number}"
        queries = graph.add("Add", objects, roles)
        objects = _attend(graph, f"{layer}.self_attn", objects, queries, queries, objects)
        queries = graph.add("Add", objects, roles)
        objects = _attend(graph, f"{layer}.encoder_attn", objects, queries, placed_cells, cells)
        objects = _feed_forward(graph, objects, layer)
    objects = graph.layer_norm(objects, "model.decoder.layernorm", _EPSILON)

    probabilities = graph.add("Softmax", graph.linear(objects, "class_labels_classifier"))
    boxes = objects
    for number, activation in enumerate(("Relu", "Relu", "Sigmoid")):
        boxes = graph.add(activation, graph.linear(boxes, f"bbox_predictor.layers.{number}"))
    return graph.session(probabilities, boxes)


def _attend(graph: Graph, layer: str, tokens: str, *sources: str) -> str:
    """`sources` are those of the queries, the keys and the values."""
    parts = [graph.linear(source, f"{layer}.{part}_proj") for source, part in zip(sources, "qkv", strict=True)]
    update = graph.linear(graph.attention(*parts, heads=_HEADS, width=_WIDTH), f"{layer}.out_proj")
    return graph.layer_norm(graph.add("Add", tokens, update), f"{layer}_layer_norm", _EPSILON)


def _feed_forward(graph: Graph, tokens: str, layer: str) -> str:
    update = graph.linear(graph.add("Relu", graph.linear(tokens, f"{layer}.fc1")), f"{layer}.fc2")
    return graph.layer_norm(graph.add("Add", tokens, update), f"{layer}.final_layer_norm", _EPSILON)


_quantised = Network(partial(_session, QuantisedResNet))
_exact = Network(partial(_session, ResNet))
