"""Each use of a dependency's private name, with its reason. Check these first after an upgrade."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


@contextmanager
def recurrent_layers_kept_whole() -> Iterator[None]:
    """Keep a GRU or an LSTM whole in the ONNX exporter's second pass, which would otherwise unroll it."""
    from torch.export._patches import register_gru_while_loop_decomposition as keep_gru
    from torch.export._patches import register_lstm_while_loop_decomposition as keep_lstm

    with keep_gru(), keep_lstm():
        yield


def wfdb_segment_reader() -> Callable[..., Any]:
    """Return the function behind `wfdb.rdrecord` that decodes a span of the signal files.

    `rdrecord` would parse the header again, and it reads a record of unstated length only whole.
    """
    from wfdb.io._signal import _rd_segment

    return _rd_segment


def hydra_callbacks(config: Any) -> Any:
    """Return the callbacks that a `HydraContext` needs. Hydra has no public way to make them."""
    from hydra._internal.callbacks import Callbacks

    return Callbacks(config)


def running_hydra() -> Any:
    """Return Hydra's own object, whose class is private. Only it prints `--info` or completes a word."""
    from hydra.core.global_hydra import GlobalHydra

    return GlobalHydra.instance().hydra


class _OptionsOnDemand(dict):
    """A group of Hydra's `ConfigStore` that also has each dotted name for which `make` returns a file."""

    def __init__(self, stored: dict, make: Callable[[str], dict | None]) -> None:
        super().__init__(stored)
        self.make = make

    def __contains__(self, file: Any) -> bool:
        name = file.removesuffix(".yaml")
        return super().__contains__(file) or ("." in name and self.make(name) is not None)

    def __missing__(self, file: str) -> Any:
        from hydra.core.config_store import ConfigNode
        from omegaconf import OmegaConf

        content = OmegaConf.create(self.make(file.removesuffix(".yaml")) or {})
        return ConfigNode(file, content, group=None, package="_global_", provider="ecg2ecg")


def make_options_on_demand(group: str, make: Callable[[str], dict | None]) -> None:
    """Let Hydra take `group=module.Class`, for which no file can be stored beforehand.

    The public way is a plugin, which would change every Hydra application in the environment. This rests
    on how `ConfigStore` looks into its dicts.
    """
    from hydra.core.config_store import ConfigStore

    groups = ConfigStore.instance().repo
    groups[group] = _OptionsOnDemand(groups.get(group, {}), make)


@cache
def cpu_only_trainer() -> Any:
    """Return a `Trainer` class that never starts CUDA, which costs memory on a card and fails on a bad one.

    Wherever they count a card, Lightning saves its random state around the sanity check, and torch's
    optimizers ask it whether a graph is being captured. Neither has a public switch. If these private names
    change, the fit still runs, but starts CUDA.
    """
    from lightning import Trainer

    class CpuTrainer(Trainer):
        def _run_stage(self) -> Any:
            for optimizer in self.optimizers:
                for kind in ("cuda", "accelerator"):
                    setattr(optimizer, f"_{kind}_graph_capture_health_check", lambda: None)
            if not self.training or self.num_sanity_val_steps or self._detect_anomaly:
                return super()._run_stage()
            self.lightning_module.zero_grad()
            return self.fit_loop.run()

    return CpuTrainer


def log_through(logger: Any, open_file_writer: Callable[[str], Any]) -> None:
    """Make Lightning's `TensorBoardLogger` write through the `FileWriter` that is opened for its folder.

    Neither the logger nor torch's `SummaryWriter` takes a writer as an argument.
    """
    from torch.utils.tensorboard import SummaryWriter

    class Writer(SummaryWriter):
        file_writer: Any
        all_writers: Any

        def _get_file_writer(self) -> Any:
            if self.file_writer is None:
                self.file_writer = open_file_writer(self.log_dir)
                self.all_writers = {self.log_dir: self.file_writer}
            return self.file_writer

    logger._experiment = Writer(logger.log_dir)
