"""Judging a synthesized ECG: its beats, and the time between them."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg2ecg.beats.drawn import RHYTHM_S, T_WAVE, BeatFinder
from ecg2ecg.beats.events import evenly_chosen, from_elsewhere, none_near
from ecg2ecg.grid import grid_span
from ecg2ecg.nn.filters import shift, trailing_sum, windows
from ecg2ecg.nn.frontends import FrontEnd
from ecg2ecg.passband import MONITOR
from ecg2ecg.quality import find_faults, without_signal
from ecg2ecg.recording import Recording
from ecg2ecg.trust.beat import Beat
from ecg2ecg.trust.changes import LASTING_S, Changes
from ecg2ecg.trust.expectation import CONTEXT_S, Expectation, Expected, Forecast
from ecg2ecg.trust.rules import CUT_S, SETTLING_S, Measured, apply_rules, near_ends
from ecg2ecg.trust.thresholds import THRESHOLDS as T
from ecg2ecg.trust.verdict import POOR

REACH_S = 0.7  # how far ahead of a beat its row depends on the synthesized ECG
SILENCE_S = 3
HISTORY_S = 2 * REACH_S + max(CONTEXT_S + RHYTHM_S, LASTING_S)  # how far back a row depends on it

# A patch is the features around the centre of a QRS complex.
PATCH_BEFORE, PATCH_AFTER = MONITOR.samples(0.125), MONITOR.samples(0.22)
JITTER = MONITOR.samples(0.016)  # by which two beats may be shifted against each other
_BANK_SIZE = 300
_SOUGHT = 32  # patches of the bank that `misfit` looks for
_PROBE_STEP, _PROBE_DISTANCE = MONITOR.rate // 4, MONITOR.rate // 10  # between probes, and from a beat
_LONGEST_RR = 3 * MONITOR.rate // 2


class Monitor(nn.Module):
    """Keeps the input features around some training beats, and measures new beats against them.

    Each channel is judged apart, so one shifted electrode among many still shows. Its limit comes
    from how far the training beats lie from those of other parts of the training span.
    """

    bank: Tensor
    limit: Tensor
    often_saturated: Tensor

    def __init__(self, frontend: FrontEnd, leads: int) -> None:
        super().__init__()
        channels, self.width, self._signed = frontend.channels, frontend.width, frontend.signed
        self.finder = BeatFinder(channels)
        self.expectation = Expectation(leads)
        self.changes = Changes(channels)
        size = self.width * (PATCH_BEFORE + PATCH_AFTER)
        self.register_buffer("bank", torch.zeros(channels, 0, size, dtype=torch.half))
        self.register_buffer("limit", torch.ones(channels, 1))
        self.register_buffer("often_saturated", torch.zeros(channels, 1, dtype=torch.bool))

    def make_room(self, beats: int, exemplars: int, compared: int) -> None:
        """Size the three banks of training beats, so that stored ones can be loaded into them."""
        self.bank = self.bank.new_zeros(len(self.bank), beats, self.bank.shape[2])
        self.expectation.exemplars = self.bank.new_zeros(exemplars, *self.expectation.exemplars.shape[1:])
        self.changes.bank = self.bank.new_zeros(compared, *self.changes.bank.shape[1:])

    @torch.no_grad()
    def fit(self, egm: Recording, features: Tensor, ecg: Tensor, drawn: Tensor, usable: Tensor) -> list[Beat]:
        """Learn from the training inputs, and return their beats, judged as if new.

        `ecg` and `drawn` are as for `Expectation.fit`, which comes first.
        """
        beats = self.finder.fit(ecg, features[:: self.width], usable)
        kept = evenly_chosen(beats, _BANK_SIZE)
        self.bank = self._patches(features, kept).half()
        allowed = from_elsewhere(beats, kept, len(usable))
        distances, _ = self._distances(features, beats, self.bank.float(), allowed)
        size = self.bank.float().std(dim=-1).mean(dim=1, keepdim=True)
        usual = distances.quantile(0.9, dim=1, keepdim=True).minimum(
            2 * distances.median(dim=1, keepdim=True)[0]
        )
        margin = T.vouched_margin if self.expectation.can_vouch else T.margin
        self.limit.copy_(margin * torch.maximum(usual, 0.2 / T.margin * size) + 1e-9)
        saturated = find_faults(egm, (grid_span(egm)[0] + beats.numpy()) / MONITOR.rate)["saturated"]
        self.often_saturated.copy_(torch.from_numpy(saturated.mean(axis=1, keepdims=True) > 0.25))
        self.changes.fit(features[:: self.width], beats, usable)
        forecast = Forecast(self.expectation, drawn, beats, torch.zeros_like(beats, dtype=torch.bool))
        return self._judge(egm, beats, np.full(len(beats), "beat"), distances, forecast.at(beats), {})

    def fit_without_flags(self, egm: Recording, features: Tensor, ecg: Tensor, usable: Tensor) -> list[Beat]:
        """Learn only to find the drawn beats, which is all that scoring needs, and return them."""
        return _unjudged(egm, self.finder.fit(ecg, features[:: self.width], usable))

    @property
    def has_flags(self) -> bool:
        return bool(self.bank.shape[1])

    def forward(self, egm: Recording, features: Tensor, ecg: Tensor, members: Tensor) -> list[Beat]:
        """Return a row for each beat of the `ecg`, and one wherever a beat may be missing."""
        void, beats, bank = torch.from_numpy(without_signal(egm)), self.finder(ecg), self.bank.float()
        if not self.has_flags:
            return _unjudged(egm, beats[~void[beats]])
        first, samples = grid_span(egm)
        changed = self._changed(features, beats, void)
        undrawn = self.finder.undrawn(features[:: self.width], beats)
        # A T wave that has grown is no missing beat, and its own beat is flagged already.
        altered = beats.new_tensor([beat for beat, names in changed.items() if names in ("ST-T", "P ST-T")])
        undrawn = undrawn[none_near(undrawn, altered, T_WAVE, 0) | (undrawn <= T_WAVE)]
        # A void gets a row where it begins and at each whole second, and so does a long silence.
        seconds = _ticks(first, samples, MONITOR.rate)
        marks = torch.cat([seconds[void[seconds]], (void & ~shift(void, 1)).nonzero()[:, 0]]).unique()
        heard = torch.cat([beats, undrawn, marks]).sort().values
        silent = seconds[_none_lately(seconds, heard, SILENCE_S * MONITOR.rate, MONITOR.rate // 8)]

        distances, reversed_distances = self._distances(features, beats, bank)
        # Reversed poles leave the envelopes as they were, and from those the members may agree on a beat.
        nearer = ((distances + 1e-3) / (reversed_distances + 1e-3)).log().mean(dim=0).exp()
        forecast = Forecast(self.expectation, members, beats, upside_down=nearer > T.reversed)
        probes = _ticks(first, samples, _PROBE_STEP)
        probes = probes[
            none_near(
                probes, torch.cat([beats, undrawn, silent]).sort().values, _PROBE_DISTANCE, _PROBE_DISTANCE
            )
        ]
        found = {
            "beat": beats,
            "undrawn": torch.cat([undrawn, _doubted(probes, beats, forecast)]),
            "silent": silent,
            "void": marks,
        }
        rows, kinds = torch.cat([*found.values()]), np.repeat([*found], [*map(len, found.values())])
        if len(no_beats := rows[len(beats) :]):
            distances = torch.cat([distances, self._distances(features, no_beats, bank)[0]], dim=1)
        order = rows.argsort()
        order = order[~void[rows[order]] | torch.from_numpy(kinds == "void")[order]]
        if not len(order):
            return []
        rows = rows[order]
        return self._judge(egm, rows, kinds[order.numpy()], distances[:, order], forecast.at(rows), changed)

    def size(self, features: Tensor) -> Tensor:
        """Return `(channels,)`: how many times larger each input is than in the training beats."""
        usual = self.bank[..., : PATCH_BEFORE + PATCH_AFTER].float().std(dim=-1).mean(dim=1)
        return features[:: self.width].std(dim=1) / (usual + 1e-9)

    def misfit(self, features: Tensor) -> Tensor:
        """Return `(channels,)`: how far each input is from ever looking like the training beats.

        It needs no beat times. For some patches of the bank it takes the distance to the best match at any
        time, as `_distances` would, but by convolution.
        """
        channels, size = len(self.limit), PATCH_BEFORE + PATCH_AFTER
        chosen = torch.linspace(0, self.bank.shape[1] - 1, _SOUGHT).round().long()
        bank = self.bank[:, chosen].float().unflatten(-1, (self.width, size))
        signals = features.clamp(-1e4, 1e4)[None]
        kernels = (bank - bank.mean(dim=-1, keepdim=True) / 2).flatten(0, 1)
        products = F.conv1d(signals, kernels, groups=channels).view(channels, _SOUGHT, -1)
        powers = trailing_sum(signals.square(), size) - 0.75 * trailing_sum(signals, size).square() / size
        powers = powers[..., size - 1 :].reshape(channels, self.width, -1).sum(dim=1, keepdim=True)
        squares = (powers - 2 * products).amin(dim=-1) + bank.square().sum(dim=(2, 3))
        return (squares.clamp(min=1e-12) / self.bank.shape[-1]).sqrt().mean(dim=1) / self.limit[:, 0]

    def _changed(self, features: Tensor, beats: Tensor, void: Tensor) -> dict[int, str]:
        """Return the segments that have changed, by the sample of their beat."""
        in_gap = windows(void[None], beats, MONITOR.rate // 2, MONITOR.rate // 3).any(dim=2)[:, 0]
        from_ends_s = _from_ends_s(beats, len(void))
        sound, early = (
            ~in_gap & ~torch.from_numpy(near_ends(from_ends_s, CUT_S)),
            beats < SETTLING_S[0] * MONITOR.rate,
        )
        segments = self.changes(features[:: self.width], beats, sound, early)
        return dict(zip(beats.tolist(), segments, strict=True))

    def _patches(self, features: Tensor, beats: Tensor) -> Tensor:
        """Return `(channels, beats, size)`: the features around each beat, each less half of its mean."""
        cuts = [windows(one, beats, PATCH_BEFORE, PATCH_AFTER) for one in features.split(self.width)]
        patches = torch.stack(cuts)
        return patches.sub_(patches.mean(dim=-1, keepdim=True), alpha=0.5).clamp_(-1e4, 1e4).flatten(2)

    def _distances(
        self, features: Tensor, beats: Tensor, bank: Tensor, allowed: Tensor | None = None
    ) -> Tensor:
        """Return `(2, channels, beats)`: the RMS difference from the bank's nearest patch, at any shift.

        The second row is for the inputs with their poles reversed. `allowed` is a mask of `(beats, bank)`,
        which says with which patches each beat may be compared.
        """
        moments = beats[:, None] + torch.arange(-JITTER, JITTER + 1)
        patches, signed = (
            self._patches(features, moments.flatten()),
            self._signed * (PATCH_BEFORE + PATCH_AFTER),
        )
        # |patch − known|², expanded. That is too coarse for small distances, so it only picks the nearest.
        squares = torch.baddbmm(
            bank.square().sum(dim=-1)[:, None], patches[..., signed:], bank[..., signed:].mT, alpha=-2
        )
        squares += torch.linalg.vector_norm(patches, dim=-1, keepdim=True).square()
        if allowed is not None:
            squares.masked_fill_(~allowed.repeat_interleave(moments.shape[1], dim=0), torch.inf)
        products = patches[..., :signed] @ (2 * bank[..., :signed].mT)
        both = torch.stack([squares - products, squares + products]).unflatten(2, moments.shape).flatten(3)
        best = torch.from_numpy(both.numpy().argmin(axis=-1))
        channels, rows = torch.arange(len(bank))[:, None], torch.arange(len(beats)) * moments.shape[1]
        nearest = bank[channels, best % bank.shape[1]]
        nearest[1, ..., :signed] *= -1
        return (patches[channels, rows + best // bank.shape[1]] - nearest).square().mean(dim=-1).sqrt()

    def _judge(
        self,
        egm: Recording,
        rows: Tensor,
        kinds: np.ndarray,
        distances: Tensor,
        expected: Expected,
        changed: dict[int, str],
    ) -> list[Beat]:
        """Give each row its reason and its expected r. `changed` has the segments by the sample of a beat."""
        first, samples = grid_span(egm)
        times, novelty = (first + rows.numpy()) / MONITOR.rate, (distances / self.limit).amax(dim=0).numpy()
        inputs = find_faults(egm, times)
        inputs["saturated"] &= ~self.often_saturated.numpy()
        faults = {reason: np.logical_or.reduce(mask) for reason, mask in inputs.items()}
        # A dead input is no change in the heart.
        segments = np.where(faults["flat"], "", [changed.get(row, "") for row in rows.tolist()])
        here, lately, disputed = (values.numpy() for values in expected)
        measured = Measured(
            kinds, _from_ends_s(rows, samples), faults, novelty, here, lately, disputed, segments
        )
        reasons, kept, unfamiliar = apply_rules(measured, ensemble=self.expectation.can_vouch)
        # The support was calibrated on familiar beats, and says nothing true on average of any other.
        told = self.expectation.calibrated & ~faults["gap"] & ~unfamiliar
        missed = np.isin(kinds, ("undrawn", "silent"))  # A missed beat has an expected r of 0.
        expected_r = np.where(told, np.where(missed, 0.0, here.astype(float)), np.array(None))
        columns = times, novelty, reasons, expected_r, segments
        return [Beat(*row) for row in zip(*(column[kept].tolist() for column in columns), strict=True)]


def _doubted(probes: Tensor, beats: Tensor, forecast: Forecast) -> Tensor:
    """Return the `probes` at which a beat may be missing, as little is expected lately.

    Where no beat has been drawn for a while, each speaks for itself.
    """
    poor, alone = forecast.lately(probes) < POOR, _none_lately(probes, beats, _LONGEST_RR, 0)
    if alone.any():
        poor[alone] |= forecast.at(probes[alone]).here < POOR
    return probes[poor]


def _unjudged(egm: Recording, beats: Tensor) -> list[Beat]:
    return [Beat(time, 0.0, "") for time in ((grid_span(egm)[0] + beats.numpy()) / MONITOR.rate).tolist()]


def _ticks(first: int, samples: int, step: int) -> Tensor:
    """Return every `step`-th sample of the recording's grid, counted from the start of a span of it."""
    return torch.from_numpy(np.arange(-first % step, samples, step))


def _from_ends_s(moments: Tensor, samples: int) -> np.ndarray:
    return torch.stack([moments, samples - moments]).numpy() / MONITOR.rate


def _none_lately(moments: Tensor, events: Tensor, past: int, ahead: int) -> Tensor:
    """Return `none_near`, for which the start counts as an event, since what came before it is unknown."""
    return none_near(moments, events, past, ahead) & (moments > past)
