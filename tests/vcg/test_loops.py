import numpy as np

from ecg2ecg.report.loops import loop_figure


def test_each_plane_shows_its_two_axes_with_the_feet_downward():
    loop = np.array([[1.0, 2, np.nan], [3, 4, np.nan], [5, 6, np.nan]])
    frontal, transverse, sagittal = loop_figure({"measured": loop, "synthesized": -loop}).axes
    for axes, first_point in ((frontal, [1, 3]), (transverse, [1, 5]), (sagittal, [5, 3])):
        measured, synthesized = axes.get_legend_handles_labels()[0]
        assert measured.get_xydata()[0].tolist() == first_point
        assert measured.get_linestyle() != synthesized.get_linestyle()
        assert axes.yaxis_inverted() == (axes is not transverse)
