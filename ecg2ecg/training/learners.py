"""The LightningModules: one for each kind of solver."""

from collections.abc import Mapping

import torch
from lightning import LightningModule
from torch import Tensor
from torch.nn import functional as F

from ecg2ecg.methods.method import Examples
from ecg2ecg.methods.tcn import Convolutional
from ecg2ecg.methods.tdnn import TimeDelay
from ecg2ecg.model.pipeline import Pipeline
from ecg2ecg.solvers.bayesian import BayesianLevenbergMarquardt
from ecg2ecg.training.augmentation import Crops


class ClosedForm(LightningModule):
    """Trains a pipeline in `rounds` steps, each of which is given all the examples."""

    rounds = 1

    def __init__(self, pipeline: Pipeline) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.pipeline = pipeline

    def configure_optimizers(self) -> None:
        """Each solver steps by itself: Lightning's wrapper costs as much as a small step does."""

    def training_step(self, examples: Examples, index: int) -> None:
        if index == 0:
            self.pipeline.method.prepare(examples)
            self.begin(examples)
        metrics, done = self.advance(examples)
        if self.logger:
            self.logger.log_metrics({name: float(value) for name, value in metrics.items()}, step=index)
        if done or index + 1 == self.rounds:
            self.pipeline.method.finish(examples)
            self.trainer.should_stop = True

    def begin(self, examples: Examples) -> None:
        """Set the solver up."""

    @torch.no_grad()
    def advance(self, examples: Examples) -> tuple[Mapping[str, Tensor], bool]:
        """Do one round. Return what to log, and whether to stop."""
        if not (self.logger and examples.simultaneous):
            return {}, True
        error = self.pipeline.on_grid(self.pipeline(examples.inputs)[0]) - examples.ecg
        return {"rmse_uv": 1000 * error[:, examples.usable].square().mean().sqrt()}, True


class Bayesian(ClosedForm):
    """A round is one Levenberg-Marquardt step, and one update of the evidence, in each network."""

    def __init__(self, pipeline: Pipeline) -> None:
        super().__init__(pipeline)
        assert isinstance(pipeline.method, TimeDelay)
        self.method, self.rounds = pipeline.method, pipeline.method.options.iterations

    @torch.no_grad()
    def begin(self, examples: Examples) -> None:
        options = self.method.options
        self.solver = BayesianLevenbergMarquardt(
            self.method.networks.flat_weights(),
            *self.method.samples(examples),
            curvature_samples=options.curvature_samples,
            tolerance=options.tolerance,
        )

    @torch.no_grad()
    def advance(self, examples: Examples) -> tuple[Mapping[str, Tensor], bool]:
        self.solver.step()
        self.method.networks.load_flat_weights(self.solver.weights)
        names = ("PC1", "PC2", "PC3") if self.method.options.indirect else self.pipeline.blueprint.targets
        metrics = {
            f"{quantity}/{name}": value
            for quantity in ("alpha", "beta", "gamma", "error")
            for name, value in zip(names, getattr(self.solver, quantity), strict=False)
        }
        return metrics, self.solver.done


class AdamW(ClosedForm):
    """A round is a few steps of AdamW on the Huber loss, with a warm-up and then a linear decay."""

    _STEPS_PER_ROUND = 10

    def __init__(self, pipeline: Pipeline) -> None:
        super().__init__(pipeline)
        assert isinstance(pipeline.method, Convolutional)
        self.method, self.steps = pipeline.method, 0
        self.rounds = -(-self.method.options.steps // self._STEPS_PER_ROUND)

    def begin(self, examples: Examples) -> None:
        self.half_precision = _has_bfloat16(self.device)
        self.crops = Crops(self.method, self.pipeline.frontend, examples)
        self.optimizer = torch.optim.AdamW(
            self.method.parameters(),
            betas=(0.9, 0.98),
            weight_decay=self.method.options.weight_decay,
            fused=True,
        )

    def advance(self, examples: Examples) -> tuple[Mapping[str, Tensor], bool]:
        options, losses = self.method.options, []
        for _ in range(min(self._STEPS_PER_ROUND, options.steps - self.steps)):
            features, targets, weights = self.crops.draw()
            progress = (self.steps + 0.5) / options.steps
            self.optimizer.param_groups[0]["lr"] = options.learning_rate * min(
                progress / 0.1, (1 - progress) / 0.9
            )
            with torch.autocast(self.device.type, torch.bfloat16, enabled=self.half_precision):
                outputs = self.method.networks(features.flatten(2).mT).float().mT.reshape(targets.shape)
            loss = (F.huber_loss(outputs, targets, reduction="none") * weights).mean()
            self.optimizer.zero_grad()
            loss.backward()
            self.optimizer.step()
            self.steps += 1
            losses.append(loss.detach())
        return {"loss": torch.stack(losses).mean()}, False


def _has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware has it. There it doubles the speed; emulated, it is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    capabilities: Mapping[str, object] = getattr(torch.cpu, "get_capabilities", dict)()  # New in torch.
    return bool(capabilities.get("avx512_bf16"))


LEARNERS = {"closed_form": ClosedForm, "bayesian": Bayesian, "adamw": AdamW}
