"""The default model's four networks in a plain Lightning loop, beside `ecg2ecg.fit`."""

import time

import pandas as pd
import torch
from lightning import LightningModule, Trainer
from torch import Tensor, nn
from torch.nn import functional as F
from torch.utils.data import DataLoader, TensorDataset

import ecg2ecg
from benchmarks.training_speed.networks import correlation
from ecg2ecg.evaluation.reference import reference
from ecg2ecg.methods.tcn import ConvolutionalOptions
from ecg2ecg.training import PatientData, lightning_module


class Member(LightningModule):
    def __init__(self, features: int, leads: int, options: ConvolutionalOptions, steps: int) -> None:
        super().__init__()
        width, self.options, self.steps = options.hidden, options, steps
        self.first, self.last = nn.Conv1d(features, width, 5, padding="same"), nn.Conv1d(width, leads, 1)
        self.blocks = nn.ModuleList(
            nn.Conv1d(width, width, 5, padding="same", dilation=2**block) for block in range(options.blocks)
        )

    def forward(self, features: Tensor) -> Tensor:
        hidden = self.first(features)
        for block in self.blocks:
            hidden = hidden + F.gelu(block(hidden))
        return self.last(hidden)

    def training_step(self, batch: list[Tensor]) -> Tensor:
        features, targets, mask = batch
        return (F.huber_loss(self(features), targets, reduction="none") * mask).mean()

    def configure_optimizers(self) -> tuple[list, list]:
        optimizer = torch.optim.AdamW(self.parameters(), betas=(0.9, 0.98), weight_decay=0.3)
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            optimizer,
            0.01,
            self.steps,
            pct_start=0.1,
            anneal_strategy="linear",
            cycle_momentum=False,
        )
        return [optimizer], [{"scheduler": schedule, "interval": "step"}]


def plain(
    train: ecg2ecg.Recording, test: ecg2ecg.Recording, inputs: list[str], leads: list[str]
) -> tuple[float, float]:
    """Seconds and held-out r. It gets our front end and our augmented crops, and is not charged for them."""
    ours = lightning_module(PatientData(train, inputs, leads))
    pipeline, examples, method = ours.pipeline, ours.examples, ours.pipeline.method
    seconds, outputs = 0.0, []
    for index in range(method.options.members):
        batches = map(ours.crops, range(ours.default_steps))
        draws = [[part[:, index].contiguous() for part in batch[:3]] for batch in batches]
        loader = DataLoader(TensorDataset(*map(torch.cat, zip(*draws, strict=True))), batch_size=8)
        member = Member(len(examples.inputs.features), len(leads), method.options, ours.default_steps)
        begin = time.perf_counter()
        quiet = {"enable_checkpointing": False, "enable_progress_bar": False, "enable_model_summary": False}
        Trainer(accelerator="cpu", max_epochs=1, logger=False, **quiet).fit(member, loader)
        seconds += time.perf_counter() - begin
        outputs.append(member(method.scaled(pipeline.read(test.select(inputs)).features)).detach())
    return seconds, correlation(torch.stack(outputs).mean(dim=0), reference(test.select(leads)).signals)


def default_model(spans: dict[str, tuple[ecg2ecg.Recording, ecg2ecg.Recording]]) -> pd.DataFrame:
    rows = []
    for name, (train, test) in spans.items():
        train = train.crop(stop=60)
        begin = time.perf_counter()
        model = ecg2ecg.fit(train, trainer="cpu")
        ours = time.perf_counter() - begin
        theirs, r = plain(train, test, list(model.inputs), list(model.targets))
        rows.append((name, ours, theirs, theirs / ours, ecg2ecg.evaluate(model, test).correlation, r))
    return pd.DataFrame(
        rows, columns=["record", "`fit`, s", "plain loop, s", "ratio", "`fit`, r", "plain loop, r"]
    )
