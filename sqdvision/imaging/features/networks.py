"""Stating a network layer by layer from its weights, and running it in ONNX Runtime."""

import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

_IMAGENET_MEAN = np.array([0.485, 0.456, 0.406], np.float32) * 255
_IMAGENET_DEVIATION = np.array([0.229, 0.224, 0.225], np.float32) * 255


def normalised(pixels: np.ndarray) -> np.ndarray:
    """uint8 RGB on the scale that both networks were trained on."""
    return np.asarray((pixels - _IMAGENET_MEAN) / _IMAGENET_DEVIATION)


class Graph:
    """Each method adds nodes and returns the name of their result. A `layer` is a prefix of the tensors' names."""

    def __init__(self, tensors: Mapping[str, np.ndarray]) -> None:
        self.tensors = tensors
        self._nodes: list[Any] = []
        self._constants: list[Any] = []

    def add(self, operator: str, *inputs: str | np.ndarray, **attributes: Any) -> str:
        from onnx import helper

        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        result = f"value{len(self._nodes)}"
        self._nodes.append(helper.make_node(operator, names, [result], **attributes))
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

    def serialised(self, inputs: Mapping[str, list[int | str]], outputs: list[str]) -> bytes:
        from onnx import TensorProto, helper

        graph = helper.make_graph(
            self._nodes,
            "network",
            [helper.make_tensor_value_info(name, TensorProto.FLOAT, shape) for name, shape in inputs.items()],
            [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs],
            self._constants,
        )
        model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 20)], ir_version=9)
        return bytes(model.SerializeToString())

    def _constant(self, array: np.ndarray) -> str:
        from onnx import numpy_helper

        self._constants.append(numpy_helper.from_array(array, f"constant{len(self._constants)}"))
        return str(self._constants[-1].name)


class Network:
    """Loaded on first use, and then shared by all threads. Each run takes one core, so its result never varies."""

    def __init__(self, build: Callable[[], bytes]) -> None:
        self._build = build
        self._session: Any = None
        self._loading = threading.Lock()

    def run(self, **inputs: np.ndarray) -> list[np.ndarray]:
        with self._loading:
            if self._session is None:
                self._session = _session(self._build())
        return list(self._session.run(None, inputs))


def _session(graph: bytes) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.log_severity_level = 3
    return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
