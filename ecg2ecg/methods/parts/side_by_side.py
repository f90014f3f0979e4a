"""Running a user's networks on signals of any length, whatever lengths they take themselves."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional as F

Entries = dict[str, Tensor]  # `leads`, any other `(batch, channels, samples)`, and perhaps a scalar `loss`


def as_entries(outputs: Tensor | Entries) -> Entries:
    return outputs if isinstance(outputs, dict) else {"leads": outputs}


def for_signals(change: Callable[[Tensor], Tensor], entries: Entries) -> Entries:
    """Return the entries with `change` applied to each but the `loss`."""
    return {name: values if name == "loss" else change(values) for name, values in entries.items()}


def merged(parts: Sequence[Entries], join: Callable[[list[Tensor]], Tensor]) -> Entries:
    """Return the parts' signals as `join` puts them together, and the mean of their losses."""
    columns = {name: [part[name] for part in parts] for name in parts[0]}
    return {name: torch.stack(own).mean() if name == "loss" else join(own) for name, own in columns.items()}


class SideBySide(nn.ModuleList):
    """Runs each network on its own share of the channels.

    Attributes:
        stride: The input is padded at its end to a multiple of this.
        window: If given, a network gets only inputs of this length, which overlap by half and are blended.
        period: Delaying the input by a multiple of this delays the output, and changes nothing else.
    """

    def __init__(
        self, networks: Sequence[nn.Module] = (), stride: int = 1, window: int | None = None
    ) -> None:
        super().__init__(networks)
        self.stride, self.window = stride, window
        self.period = (window // 2 // stride * stride or window // 2) if window else stride

    def forward(self, features: Tensor) -> Tensor:
        return self.entries(features)["leads"]

    def entries(self, features: Tensor) -> Entries:
        """Return all the networks' signals, joined along the channels, and the mean of their losses."""
        if self.window and not (self.training and features.shape[-1] == self.window):
            return self._by_windows(features, self.window, self.period)
        if self.window or self.stride == 1:
            return self._each(features)
        samples = features.shape[-1]
        padding = (samples + self.stride - 1) // self.stride * self.stride - samples
        return for_signals(lambda values: values[..., :samples], self._each(F.pad(features, (0, padding))))

    def _each(self, features: Tensor) -> Entries:
        shares = features.chunk(len(self), dim=1)
        each = [as_entries(member(share.contiguous())) for member, share in zip(self, shares, strict=True)]
        return merged(each, lambda signals: torch.cat(signals, dim=1))

    def _by_windows(self, features: Tensor, window: int, hop: int) -> Entries:
        batch, channels, samples = features.shape
        count = (samples + hop - 1) // hop + 1
        starts, offsets = (torch.arange(size, device=features.device) for size in (count, window))
        windows = F.pad(features, (hop, window))[..., hop * starts[:, None] + offsets]
        rising = torch.sin((offsets[:hop] + 0.5) / hop * torch.pi / 2).square()

        def blended(outputs: Tensor) -> Tensor:
            outputs = outputs.reshape(batch, count, -1, window).transpose(1, 2)
            joined = outputs[:, :, 1:, :hop] * rising + outputs[:, :, :-1, hop : 2 * hop] * (1 - rising)
            return joined.flatten(2)[..., :samples]

        return for_signals(blended, self._each(windows.transpose(1, 2).reshape(-1, channels, window)))
