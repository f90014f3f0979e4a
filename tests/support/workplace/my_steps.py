from ecg2ecg.training import GradientModule


class Halved(GradientModule):
    def training_step(self, batch, index):
        return self.criterion(2 * self(batch.features), batch)
