"""`tcn`: a small ensemble of dilated convolutional networks. It follows no paper."""

import math
from dataclasses import dataclass

from ecg2ecg.errors import InputError
from ecg2ecg.methods.method import Markers, Shape
from ecg2ecg.methods.options import between
from ecg2ecg.methods.parts.ensemble import Ensemble, EnsembleOptions
from ecg2ecg.nn.streaming import InPieces, Signal, local
from ecg2ecg.nn.tcn import TCN, Polyphase
from ecg2ecg.passband import MONITOR

_MAX_PREDICTION_S = 0.25


@dataclass(kw_only=True)
class ConvolutionalOptions(EnsembleOptions):
    hidden: int = between(1, 512)
    blocks: int = between(1, 8)
    lookahead_ms: float | None = between(0, 10_000)


class Convolutional(Ensemble):
    options_types = (ConvolutionalOptions,)
    suits_bfloat16 = True

    def __init__(self, options: ConvolutionalOptions, shape: Shape) -> None:
        super().__init__(options, shape)
        spare_s = 60.0 if options.lookahead_ms is None else options.lookahead_ms / 1000 - shape.latency_s
        if spare_s < -_MAX_PREDICTION_S:
            raise InputError(
                f"This front end sees {1000 * shape.latency_s:.0f} ms ahead, which is more than "
                "model.lookahead_ms allows. Use frontend=wideband."
            )
        # At a faster rate, neighbouring samples become channels. So the reach and the cost stay the same.
        step = shape.rate // MONITOR.rate
        networks = TCN(
            shape.features * step,
            shape.leads * step,
            members=options.members,
            width=options.hidden,
            blocks=options.blocks,
            max_ahead=math.floor((spare_s * shape.rate - (step - 1)) / step),
        )
        self.networks = networks if step == 1 else Polyphase(networks, step)
        self.past, self.ahead = (
            step * reach + step - 1 for reach in (networks.past, networks.ahead - networks.delay)
        )
        self.most_ahead_s = spare_s

    def stream(self, features: Signal, electrograms: Signal, markers: Markers) -> Signal:
        members = local(self._members, self.networks(local(self._copies, features)))
        return InPieces(members, features, self.ahead)


METHOD = Convolutional
