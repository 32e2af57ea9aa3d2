"""Print what the networks' reference implementations give, for tests/imaging/features/test_networks.py.

    python -m venv reference && reference/bin/pip install torch transformers scikit-image
    reference/bin/python benchmarks/detection/reference_networks.py

It uses no code of sqdvision's. The pictures are cut from scikit-image's samples, so that no resizing comes into it.
"""

import re

import numpy as np
import torch
import transformers
from huggingface_hub import hf_hub_download
from safetensors.torch import load_file
from skimage import data

PICTURES = {"square": data.astronaut()[:448:2, :448:2], "wide": data.chelsea()[:252, 60:396]}
DINOV2, DETR = "facebook/dinov2-small", "facebook/detr-resnet-50"


def planes(pixels: np.ndarray) -> torch.Tensor:
    scaled = (pixels / 255 - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]
    return torch.tensor(scaled, dtype=torch.float32).permute(2, 0, 1)[None]


def rounded(values: torch.Tensor) -> list[float]:
    return [round(each, 4) for each in values.flatten().tolist()]


def dinov2() -> None:
    model = transformers.Dinov2Model.from_pretrained(DINOV2).eval()
    for name, pixels in PICTURES.items():
        states = model(planes(pixels), output_hidden_states=True).hidden_states
        for layers in (4, 12):
            features = model.layernorm(states[layers])[0, 1:].reshape(pixels.shape[0] // 14, -1, 384)
            print((name, layers, rounded(features[[0, 5, -1], [0, 11, -1]][:, [7, 300]])))


def detr() -> None:
    """With transformers' own ResNet in place of timm's, which needs torchvision. They differ in names alone."""
    backbone = transformers.ResNetConfig(out_features=["stage4"])
    model = transformers.DetrForObjectDetection(transformers.DetrConfig(backbone_config=backbone, num_labels=91))
    tensors = load_file(hf_hub_download(DETR, "model.safetensors"))
    model.load_state_dict({renamed(name): each for name, each in tensors.items() if "num_batches" not in name})
    for name, pixels in PICTURES.items():
        found = model.eval()(planes(pixels))
        probabilities = found.logits[0].softmax(-1)
        for query in (int(probabilities[:, :-1].max(-1).values.argmax()), 0):
            kind = int(probabilities[query, :-1].argmax())
            logarithm = rounded(probabilities[query, kind].log())[0]
            print((name, query, kind, logarithm, rounded(found.pred_boxes[0, query])))


def renamed(name: str) -> str:
    """From the file's names to those of transformers 5."""
    for old, new in {
        r"conv_encoder\.model\.conv1": "model.embedder.embedder.convolution",
        r"conv_encoder\.model\.bn1": "model.embedder.embedder.normalization",
        r"conv_encoder\.model\.layer(\d)": lambda found: f"model.encoder.stages.{int(found[1]) - 1}.layers",
        r"\.conv(\d)": lambda found: f".layer.{int(found[1]) - 1}.convolution",
        r"\.bn(\d)": lambda found: f".layer.{int(found[1]) - 1}.normalization",
        r"downsample\.0": "shortcut.convolution",
        r"downsample\.1": "shortcut.normalization",
        r"out_proj": "o_proj",
        r"\.fc(\d)": r".mlp.fc\1",
    }.items():
        name = re.sub(old, new, name)
    return name


if __name__ == "__main__":
    print(f"transformers {transformers.__version__}, torch {torch.__version__}")
    with torch.no_grad():
        dinov2()
        detr()
