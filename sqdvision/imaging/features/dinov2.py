"""DINOv2's small vision transformer (Oquab and others, 2023), which describes each patch of a picture."""

from functools import cache, lru_cache, partial
from typing import Any

import cv2
import numpy as np

from sqdvision.imaging.features.extractors import patch_grid
from sqdvision.imaging.features.networks import Graph, Network, normalised
from sqdvision.imaging.features.weights import DINOV2
from sqdvision.imaging.pictures.picture import shrink

PATCH = 14
"""Pixels along each side of a patch."""

CHANNELS = 384
_HEADS = 6
_EPSILON = 1e-6


class Dinov2:
    """The built-in feature extractor. Later layers say more of what a patch is, and less of whether it changed."""

    def extract(self, pixels: np.ndarray) -> np.ndarray:
        rows, columns = patch_grid(pixels.shape)
        return patch_features(shrink(pixels, (columns * PATCH, rows * PATCH)), layers=4)


def patch_features(pixels: np.ndarray, layers: int) -> np.ndarray:
    """From uint8 RGB, with sides that are multiples of `PATCH`, to (rows, columns, CHANNELS).

    Only the first `layers` of the 12 run, and then the final layer norm.
    """
    rows, columns = pixels.shape[0] // PATCH, pixels.shape[1] // PATCH
    patches = normalised(pixels).reshape(rows, PATCH, columns, PATCH, 3).transpose(0, 2, 4, 1, 3)
    (tokens,) = _network(layers).run(patches=patches.reshape(rows * columns, -1), positions=_positions(rows, columns))
    return tokens[1:].reshape(rows, columns, CHANNELS)


@cache
def _network(layers: int) -> Network:
    return Network(partial(_session, layers))


@lru_cache(16)
def _positions(rows: int, columns: int) -> np.ndarray:
    """The embedding of the class token's position, and then the patches', stretched from the grid of training."""
    trained = DINOV2.tensors()["embeddings.position_embeddings"][0]
    side = round(np.sqrt(len(trained) - 1))
    planes = np.ascontiguousarray(trained[1:].T).reshape(CHANNELS, side, side)
    stretched = np.dstack([cv2.resize(each, (columns, rows), interpolation=cv2.INTER_CUBIC) for each in planes])
    return np.concatenate([trained[:1], stretched.reshape(-1, CHANNELS)])


def _session(layers: int) -> Any:
    graph = Graph(
        tensors := DINOV2.tensors(), {"patches": ["patches", 3 * PATCH**2], "positions": ["tokens", CHANNELS]}
    )
    projection = "embeddings.patch_embeddings.projection"
    kernel = tensors[f"{projection}.weight"].reshape(CHANNELS, -1)
    tokens = graph.add("Gemm", "patches", kernel, tensors[f"{projection}.bias"], transB=1)
    tokens = graph.add("Concat", tensors["embeddings.cls_token"][0], tokens, axis=0)
    tokens = graph.add("Add", tokens, "positions")
    for number in range(layers):
        tokens = _block(graph, tokens, f"encoder.layer.{number}")
    return graph.session(graph.layer_norm(tokens, "layernorm", _EPSILON))


def _block(graph: Graph, tokens: str, layer: str) -> str:
    def added(tokens: str, update: str, scale: str) -> str:
        return graph.add("Add", tokens, graph.add("Mul", update, graph.tensors[f"{layer}.{scale}.lambda1"]))

    normed = graph.layer_norm(tokens, f"{layer}.norm1", _EPSILON)
    parts = [graph.linear(normed, f"{layer}.attention.attention.{name}") for name in ("query", "key", "value")]
    attended = graph.attention(*parts, heads=_HEADS, width=CHANNELS)
    tokens = added(tokens, graph.linear(attended, f"{layer}.attention.output.dense"), "layer_scale1")

    normed = graph.layer_norm(tokens, f"{layer}.norm2", _EPSILON)
    hidden = graph.add("Gelu", graph.linear(normed, f"{layer}.mlp.fc1"))
    return added(tokens, graph.linear(hidden, f"{layer}.mlp.fc2"), "layer_scale2")
