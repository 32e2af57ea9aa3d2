"""Patches of three sizes, kept in one flat array of cells."""

from itertools import pairwise

import cv2
import numpy as np

LEVELS = 3


class Pyramid:
    """Level 0 has a cell for each block, and each further level halves the one before."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shapes = [(-(-shape[0] // 2**level), -(-shape[1] // 2**level)) for level in range(LEVELS + 1)]
        self.starts = np.cumsum([0] + [rows * columns for rows, columns in self.shapes[:LEVELS]])
        self.cells = int(self.starts[-1])
        centres = [np.indices(each).reshape(2, -1) << level for level, each in enumerate(self.shapes[:LEVELS])]
        self.places = np.ravel_multi_index(
            tuple(np.hstack(centres)), shape[:2]
        )  # A patch is centred on its first block.

    def split(self, cells: np.ndarray) -> list[np.ndarray]:
        """Views of (cells, ...) as one map for each level."""
        spans = zip(pairwise(self.starts), self.shapes, strict=False)
        return [cells[start:end].reshape(*shape, *cells.shape[1:]) for (start, end), shape in spans]

    def join(self, maps: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([each.reshape(-1, *each.shape[2:]) for each in maps[:LEVELS]])

    def levels(self, blocks: np.ndarray) -> list[np.ndarray]:
        """The map of blocks, and its means over each larger patch."""
        maps = [blocks]
        for _ in range(LEVELS):
            maps.append(cv2.pyrDown(maps[-1]))
        return maps

    def contrast(self, blocks: np.ndarray) -> np.ndarray:
        """Each patch less the median of its surroundings, which takes out shadows and keeps their edges."""
        maps = self.levels(blocks)
        maps[0] = cv2.GaussianBlur(blocks, (3, 3), 0.7)
        return self.join([fine - enlarge(cv2.medianBlur(coarse, 5), fine.shape) for fine, coarse in pairwise(maps)])

    def covered(self, cells: np.ndarray) -> np.ndarray:
        """The blocks that lie in any of the marked patches."""
        rows, columns = self.shapes[0]
        maps = (each.repeat(1 << level, 0).repeat(1 << level, 1) for level, each in enumerate(self.split(cells)))
        return np.asarray(np.logical_or.reduce([each[:rows, :columns] for each in maps]))

    def borrowed(self, variances: np.ndarray) -> np.ndarray:
        """A calm patch borrows from restless neighbours: clouds and branches move on."""
        maps = [np.maximum(level, (level + cv2.blur(level, (3, 3))) / 2) for level in self.split(variances)]
        return self.join([np.maximum(level, 0.5 * cv2.blur(level, (9, 9))) for level in maps])

    def dilated(self, cells: np.ndarray) -> np.ndarray:
        """The largest value among each cell and its neighbours."""
        return self.join([dilated(level, 3) for level in self.split(cells)])


def enlarge(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.asarray(cv2.resize(values, (shape[1], shape[0]), interpolation=cv2.INTER_LINEAR))


def surroundings(blocks: np.ndarray) -> np.ndarray:
    """The median of the square of 25 blocks across around each one."""
    return enlarge(cv2.medianBlur(np.ascontiguousarray(blocks[2::5, 2::5]), 5), blocks.shape)


def dilated(values: np.ndarray, side: int) -> np.ndarray:
    """The largest value in the square around each one."""
    return np.asarray(cv2.dilate(values, np.ones((side, side), np.uint8)))


def grown(mask: np.ndarray, blocks: int) -> np.ndarray:
    return dilated(mask.view(np.uint8), 2 * blocks + 1).view(bool)
