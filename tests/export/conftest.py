import pytest

import ecg2ecg


@pytest.fixture(scope="session")
def far_field_tcn(sinus):
    """A small tcn whose inputs see the far field, so that it has a correction."""
    model = ecg2ecg.fit(sinus, ["COIL1", "DISTVG", "COIL2"], steps=100, hidden=16, members=2)
    assert model.synthesizer.pipeline.correction
    return model
