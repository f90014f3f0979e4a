"""Heart muscle as a grid of cells: when a wavefront reaches each, and what an electrode sees of it."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra, laplacian
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

CELL_CM = 0.3


class Tissue:
    """Connected cells at `positions`, `(cells, 3)` in cm on a cubic grid."""

    def __init__(self, positions: np.ndarray) -> None:
        self.positions = positions
        self._tree = KDTree(positions)
        self._pairs = self._tree.query_pairs(1.8 * CELL_CM, output_type="ndarray").T
        self._lengths = np.linalg.norm(np.subtract(*positions[self._pairs]), axis=1)

    def nearest(self, points: np.ndarray) -> np.ndarray:
        return self._tree.query(points)[1]

    def activation_ms(self, origins: np.ndarray, speed_m_s: np.ndarray | float) -> np.ndarray:
        """Return `(origins, cells)`: the travel time along the fastest path, given each cell's speed."""
        slowness = np.broadcast_to(10 / speed_m_s, len(self.positions))
        graph = self._graph(self._lengths * slowness[self._pairs].mean(axis=0))
        return dijkstra(graph, directed=False, indices=self.nearest(origins))

    def lead_field(self, electrodes: np.ndarray) -> np.ndarray:
        """Return `(electrodes, cells)`: the potential from each membrane voltage, in an unbounded medium.

        Neighbours at unequal voltage form a current dipole. They sum to the graph Laplacian of 1/distance.
        Each row sums to zero, so tissue that is all at rest, or all excited, is silent.
        """
        faces = self._graph(1.0 * (self._lengths < 1.1 * CELL_CM))
        closeness = 1 / np.hypot(cdist(self.positions, electrodes), CELL_CM)
        return -CELL_CM * (laplacian(faces + faces.T) @ closeness).T

    def _graph(self, weights: np.ndarray) -> coo_array:
        return coo_array((weights, tuple(self._pairs)), shape=(len(self.positions),) * 2)
