import torch

from ecg2ecg.beats.events import none_near, recent

EVENTS = torch.tensor([10, 14, 30])


def test_an_event_at_the_very_reach_is_near():
    moments = torch.tensor([7, 8, 19, 20])
    assert none_near(moments, EVENTS, past=5, ahead=2).tolist() == [True, False, False, True]
    assert none_near(moments, EVENTS[:0], past=5, ahead=2).all()


def test_the_recent_events_of_a_moment_include_both_ends():
    indices, counts = recent(torch.tensor([9, 14, 15, 40]), EVENTS, past=4)
    assert [EVENTS[row[mask]].tolist() for row, mask in zip(indices, counts, strict=True)] == [
        [],
        [10, 14],
        [14],
        [],
    ]
