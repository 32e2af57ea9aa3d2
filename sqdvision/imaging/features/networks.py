"""Stating a network layer by layer from its weights, and running it in ONNX Runtime."""

import ctypes
import hashlib
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from sqdvision.files import cached_bytes

_IMAGENET_MEAN = np.array([0.485, 0.456, 0.406], np.float32) * 255
_IMAGENET_DEVIATION = np.array([0.229, 0.224, 0.225], np.float32) * 255
_OPSET = 20
_SMALL = 16  # Numbers in a constant that stays in the graph, where shapes can be worked out from it.


def normalised(pixels: np.ndarray) -> np.ndarray:
    """uint8 RGB on the scale that both networks were trained on."""
    return np.asarray((pixels - _IMAGENET_MEAN) / _IMAGENET_DEVIATION)


class Graph:
    """Each method adds nodes and returns the name of their result. A `layer` is a prefix of the tensors' names."""

    def __init__(self, tensors: Mapping[str, np.ndarray], inputs: Mapping[str, list[int | str]]) -> None:
        self.tensors = tensors
        self._inputs = inputs
        self._nodes: list[tuple[str, list[str], str, dict[str, Any]]] = []
        self._small: dict[str, np.ndarray] = {}
        self._large: dict[str, np.ndarray] = {}

    def add(self, operator: str, *inputs: str | np.ndarray, **attributes: Any) -> str:
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        result = f"value{len(self._nodes)}"
        self._nodes.append((operator, names, result, attributes))
        return result

    def linear(self, value: str, layer: str) -> str:
        return self.add("Gemm", value, self.tensors[f"{layer}.weight"], self.tensors[f"{layer}.bias"], transB=1)

    def layer_norm(self, value: str, layer: str, epsilon: float) -> str:
        scale, bias = self.tensors[f"{layer}.weight"], self.tensors[f"{layer}.bias"]
        return self.add("LayerNormalization", value, scale, bias, epsilon=epsilon)

    def attention(self, queries: str, keys: str, values: str, *, heads: int, width: int) -> str:
        """Scaled dot-product attention on (tokens, width) arrays."""

        def by_head(value: str, order: list[int]) -> str:
            return self.add("Transpose", self.add("Reshape", value, np.array([-1, heads, width // heads])), perm=order)

        scaled = self.add("Mul", queries, np.array((width // heads) ** -0.5, np.float32))
        shares = self.add("Softmax", self.add("MatMul", by_head(scaled, [1, 0, 2]), by_head(keys, [1, 2, 0])))
        mixed = self.add("MatMul", shares, by_head(values, [1, 0, 2]))
        return self.add("Reshape", self.add("Transpose", mixed, perm=[1, 0, 2]), np.array([-1, width]))

    def session(self, *outputs: str) -> Any:
        """The weights go to ONNX Runtime apart from the graph, which would copy them several times."""
        import onnxruntime

        onnxruntime.disable_telemetry_events()  # For a program that loaded it before sqdvision could turn them off.
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        options.log_severity_level = 3
        values = [onnxruntime.OrtValue.ortvalue_from_numpy(each) for each in self._large.values()]
        options.add_external_initializers(list(self._large), values)
        # Importing onnx takes longer than all the rest, so the graph is kept on disk.
        shapes = {name: (each.dtype.str, each.shape) for name, each in self._large.items()}
        small = {name: (each.dtype.str, each.tolist()) for name, each in self._small.items()}
        digest = hashlib.sha256(repr((_OPSET, self._inputs, self._nodes, outputs, shapes, small)).encode())
        graph = cached_bytes(f"network-{digest.hexdigest()[:16]}", lambda: self._serialised(outputs))
        return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])

    def _serialised(self, outputs: tuple[str, ...]) -> bytes:
        from onnx import TensorProto, helper, numpy_helper

        constants = [numpy_helper.from_array(array, name) for name, array in self._small.items()]
        for name, array in self._large.items():
            constant = TensorProto(name=name, data_type=helper.np_dtype_to_tensor_dtype(array.dtype), dims=array.shape)
            constant.data_location = TensorProto.EXTERNAL
            constant.external_data.add(key="location", value="memory")
            constants.append(constant)
        graph = helper.make_graph(
            [helper.make_node(kind, inputs, [result], **more) for kind, inputs, result, more in self._nodes],
            "network",
            [helper.make_tensor_value_info(name, TensorProto.FLOAT, shape) for name, shape in self._inputs.items()],
            [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs],
            constants,
        )
        opsets = [helper.make_opsetid("", _OPSET), helper.make_opsetid("com.microsoft", 1)]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=9)
        return bytes(model.SerializeToString())

    def _constant(self, array: np.ndarray) -> str:
        name = f"constant{len(self._small) + len(self._large)}"
        if array.size <= _SMALL:
            self._small[name] = array
        else:
            self._large[name] = np.ascontiguousarray(array, np.float32 if array.dtype.kind == "f" else None)
        return name


class Network:
    """Loaded on first use, and then shared by all threads. Each run takes one core, so its result never varies."""

    def __init__(self, load: Callable[[], Any]) -> None:
        """`load` returns a `Graph.session`."""
        self._load = load
        self._session: Any = None
        self._loading = threading.Lock()

    def load(self) -> None:
        with self._loading:
            if self._session is None:
                self._session = self._load()
                _release_freed_memory()

    def run(self, **inputs: np.ndarray) -> list[np.ndarray]:
        self.load()
        return list(self._session.run(None, inputs))


def _release_freed_memory() -> None:
    """glibc would keep the copies of the weights that loading made, which outweigh the network."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            ctypes.CDLL(None).malloc_trim(0)
