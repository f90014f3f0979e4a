import numpy as np

from ecg2ecg.training import GradientModule


class Halved(GradientModule):
    def training_step(self, batch, index):
        self.log("halves", 0.5, batch_size=1)
        return self.criterion(2 * self(batch.features), batch)


def mean_r(synthesized, measured):
    assert np.array_equal(synthesized.time, measured.time)
    return np.mean([np.corrcoef(synthesized[lead], measured[lead])[0, 1] for lead in measured.names])
