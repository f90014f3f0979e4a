import numpy as np

from ecg2ecg.beats.sensing import sense


def test_a_marker_of_the_device_lets_a_deflection_under_the_floor_count():
    heights, marked = np.zeros(640), np.zeros(640, dtype=bool)
    heights[[100, 300, 500]] = 1, 0.05, 0.05
    assert sense(heights, 0.08, 0.5, marked).tolist() == [100]
    marked[295:305] = True
    assert sense(heights, 0.08, 0.5, marked).tolist() == [100, 300]
