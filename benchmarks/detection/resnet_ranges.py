"""Measure the range of each layer of DETR's ResNet, by which it is run in bytes.

    resnet_ranges.py PICTURE ...        writes sqdvision/imaging/features/resnet_ranges.json

Give a few dozen unlike pictures. The ones that ship are from the first later picture of each place of `revisits`.
"""

import json
import sys
from pathlib import Path

import numpy as np

from sqdvision.imaging.features import detr
from sqdvision.imaging.features.networks import Graph, normalised
from sqdvision.imaging.features.resnet import RANGES, ResNet
from sqdvision.imaging.features.weights import DETR
from sqdvision.imaging.pictures.decoder import decode
from sqdvision.imaging.pictures.picture import to_rgb


def main(paths):
    resnet = ResNet(Graph(DETR.tensors(), {"pixels": [1, 3, "height", "width"]}))
    resnet.features()
    session = resnet.graph.session(*resnet.outputs.values())
    extremes = []
    for path in paths:
        pixels = detr.resized(to_rgb(decode(Path(path).read_bytes())[0].pixels))
        outputs = session.run(None, {"pixels": normalised(pixels).transpose(2, 0, 1)[None]})
        extremes.append([(min(each.min(), 0), each.max()) for each in outputs])
    # The median picture's, since a rare peak that is cut off costs less than coarse steps for all the rest.
    ranges = np.median(np.array(extremes, float), axis=0).round(4).tolist()
    RANGES.write_text(json.dumps(dict(zip(resnet.outputs, ranges, strict=True))) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
