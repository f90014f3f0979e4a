"""Judging a synthesized ECG: its beats, and the time between them."""

from typing import TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg2ecg.beats.drawn import RHYTHM_S, T_WAVE, BeatFinder
from ecg2ecg.beats.events import evenly_chosen, from_elsewhere, none_near
from ecg2ecg.grid import grid_span, mask_on_grid
from ecg2ecg.nn.filters import shift, trailing_sum, windows
from ecg2ecg.nn.frontends import FrontEnd
from ecg2ecg.passband import MONITOR
from ecg2ecg.quality import find_faults
from ecg2ecg.recording import Recording
from ecg2ecg.trust.beat import Beat
from ecg2ecg.trust.changes import LASTING_S, Changes
from ecg2ecg.trust.expectation import CONTEXT_S, Expectation, Expected, Forecast
from ecg2ecg.trust.verdict import GOOD, POOR

REACH_S = 0.7  # how far ahead of a beat its row depends on the synthesized ECG
SILENCE_S = 3
HISTORY_S = 2 * REACH_S + max(CONTEXT_S + RHYTHM_S, LASTING_S)  # how far back a row depends on it

# A patch is the features around the centre of a QRS complex.
PATCH_BEFORE, PATCH_AFTER = MONITOR.samples(0.125), MONITOR.samples(0.22)
JITTER = MONITOR.samples(0.016)  # by which two beats may be shifted against each other
# A beat is novel beyond this many times the usual distance; or the second, if an ensemble vouches for it.
MARGIN, VOUCHED_MARGIN = 1.5, 2.0
CLEARLY = 1.03  # how many times nearer to the training beats a beat must come if its poles are reversed
_BANK_SIZE = 300
_SOUGHT = 32  # patches of the bank that `misfit` looks for
_PROBE_STEP, _PROBE_DISTANCE = MONITOR.rate // 4, MONITOR.rate // 10  # between probes, and from a beat
_LONGEST_RR = 3 * MONITOR.rate // 2
_CUT_S = 0.2, 0.3  # A beat that lies nearer to the start or to the end has lost its P or its T wave.
_SETTLING_S = 2.2, 0.6  # how far from the start and from the end the filters and networks lack context
_EDGE_NOVELTY = 2.0  # That lack makes no beat more novel than this.
_STILL_S = 0.35  # Inputs stand still at a moment if none of them moves within this of it.
_FAULTS_OF_INPUTS = ("silent", "gap", "flat", "saturated")  # These reasons hold at an end too.

Moments = TypeVar("Moments", Tensor, np.ndarray)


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
        margin = VOUCHED_MARGIN if self.expectation.can_vouch else MARGIN
        self.limit.copy_(margin * torch.maximum(usual, 0.2 / MARGIN * size) + 1e-9)
        saturated = find_faults(egm, (grid_span(egm)[0] + beats.numpy()) / MONITOR.rate)["saturated"]
        self.often_saturated.copy_(torch.from_numpy(saturated.mean(axis=1, keepdims=True) > 0.25))
        self.changes.fit(features[:: self.width], beats, usable)
        forecast = Forecast(self.expectation, drawn, beats, torch.zeros_like(beats, dtype=torch.bool))
        return self._judge(egm, beats, distances, forecast.at(beats), {})

    def fit_without_flags(self, egm: Recording, features: Tensor, ecg: Tensor, usable: Tensor) -> list[Beat]:
        """Learn only to find the drawn beats, which is all that scoring needs, and return them."""
        return _unjudged(egm, self.finder.fit(ecg, features[:: self.width], usable))

    @property
    def has_flags(self) -> bool:
        return bool(self.bank.shape[1])

    def forward(self, egm: Recording, features: Tensor, ecg: Tensor, members: Tensor) -> list[Beat]:
        """Return a row for each beat of the `ecg`, and one wherever a beat may be missing."""
        void, beats, bank = _void(egm), self.finder(ecg), self.bank.float()
        if not self.has_flags:
            return _unjudged(egm, beats[~void[beats]])
        first, samples = grid_span(egm)
        changed = self._changed(features, beats, void)
        undrawn = self._undrawn(features, beats, changed)
        # A void gets a row where it begins and at each whole second, and so does a long silence.
        seconds = _ticks(first, samples, MONITOR.rate)
        marks = torch.cat([seconds[void[seconds]], (void & ~shift(void, 1)).nonzero()[:, 0]]).unique()
        heard = torch.cat([beats, undrawn, marks]).sort().values
        silent = seconds[_none_lately(seconds, heard, SILENCE_S * MONITOR.rate, MONITOR.rate // 8)]
        rows = torch.cat([beats, undrawn, silent])

        distances, reversed_distances = self._distances(features, beats, bank)
        # Reversed poles leave the envelopes as they were, and from those the members may agree on a beat.
        nearer = ((distances + 1e-3) / (reversed_distances + 1e-3)).log().mean(dim=0).exp()
        forecast = Forecast(self.expectation, members, beats, upside_down=nearer > CLEARLY)
        doubts = self._doubts(members, beats, rows, _ticks(first, samples, _PROBE_STEP), forecast)
        rows = torch.cat([rows, doubts])
        kept = F.pad(~void[rows], (0, len(marks)), value=True)
        rows = torch.cat([rows, marks])
        if not kept.any():
            return []
        if len(no_beats := rows[len(beats) :]):
            distances = torch.cat([distances, self._distances(features, no_beats, bank)[0]], dim=1)
        rows, order = rows[kept].sort()
        others = {"undrawn": torch.cat([undrawn, doubts]), "silent": silent}
        return self._judge(egm, rows, distances[:, kept][:, order], forecast.at(rows), changed, **others)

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

    def _undrawn(self, features: Tensor, beats: Tensor, changed: dict[int, str]) -> Tensor:
        """Return the deflections of the inputs at which no beat is drawn."""
        undrawn = self.finder.undrawn(features[:: self.width], beats)
        # A T wave that has grown is no missing beat, and its own beat is flagged already.
        altered = beats.new_tensor([beat for beat, names in changed.items() if names in ("ST-T", "P ST-T")])
        return undrawn[none_near(undrawn, altered, T_WAVE, 0) | (undrawn <= T_WAVE)]

    def _doubts(
        self, members: Tensor, beats: Tensor, rows: Tensor, probes: Tensor, forecast: Forecast
    ) -> Tensor:
        """Return the moments without a row at which a beat may be missing.

        Where little has been expected lately, these are all the `probes`. Elsewhere they are the deflections
        that the members dispute, if little is expected of those.
        """
        disputed = self.finder.disputed(members, beats)
        moments = torch.cat([probes, disputed]).unique()
        moments = moments[none_near(moments, rows.sort().values, _PROBE_DISTANCE, _PROBE_DISTANCE)]
        # Where no beat has been drawn for a while, each moment speaks for itself.
        alone, is_disputed = _none_lately(moments, beats, _LONGEST_RR, 0), torch.isin(moments, disputed)
        poor_here = torch.zeros_like(alone)
        if (asked := alone | is_disputed).any():
            poor_here[asked] = forecast.at(moments[asked]).here < POOR
        poor_lately = (forecast.lately(moments) < POOR) | (alone & poor_here)
        return moments[torch.where(poor_lately, torch.isin(moments, probes), is_disputed & poor_here)]

    def _changed(self, features: Tensor, beats: Tensor, void: Tensor) -> dict[int, str]:
        """Return the segments that have changed, by the sample of their beat."""
        in_gap = windows(void[None], beats, MONITOR.rate // 2, MONITOR.rate // 3).any(dim=2)[:, 0]
        sound, early = ~in_gap & ~_near_ends(beats, len(void), _CUT_S), beats < _SETTLING_S[0] * MONITOR.rate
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
        distances: Tensor,
        expected: Expected,
        changed: dict[int, str],
        **others: Tensor,
    ) -> list[Beat]:
        """Give each row its reason and its expected r.

        Args:
            changed: The segments that have changed, by the sample of their beat.
            others: Those of the rows that are no beats, by their reason.
        """
        first, samples = grid_span(egm)
        times = (first + rows.numpy()) / MONITOR.rate
        segments = np.array([changed.get(row, "") for row in rows.tolist()])
        novelty, can_vouch = (distances / self.limit).amax(dim=0).numpy(), self.expectation.can_vouch
        here, lately, disputed = (values.numpy() for values in expected)
        vouched = can_vouch & (here >= GOOD)
        inputs = find_faults(egm, times)
        segments = np.where(inputs["flat"].any(axis=0), "", segments)  # That is no change in the heart.
        inputs["saturated"] &= ~self.often_saturated.numpy()
        faults: dict = {reason: torch.isin(rows, found).numpy() for reason, found in others.items()}
        no_beat = np.any([np.zeros_like(vouched), *faults.values()], axis=0)
        faults |= {reason: mask.any(axis=0) for reason, mask in inputs.items()}
        faults["novel"] = novelty > np.where(can_vouch & ~vouched, MARGIN / VOUCHED_MARGIN, 1)
        faults["uncertain"] = (here < POOR) | disputed
        faults["changed"] = segments != ""
        reasons = np.select(list(faults.values()), list(faults), "")
        # A deflection of the inputs is no missing beat if the members agree on what to draw there.
        kept = (reasons != "undrawn") | ~vouched | faults["novel"]

        mild = (novelty < _EDGE_NOVELTY) & ~(lately < POOR) & (np.char.find(segments, "QRS") < 0)
        mild &= (segments == "") | (novelty <= 1)
        grave = disputed | (novelty > 2 * _EDGE_NOVELTY)
        edge, dropped = _explained_by_ends(rows.numpy(), samples, reasons, no_beat, mild, grave)
        kept &= ~dropped

        # The support was calibrated on familiar beats, and says nothing true on average of any other.
        unfamiliar = (faults["novel"] | faults["changed"] | disputed) & ~no_beat
        told = self.expectation.calibrated & ~faults["gap"] & ~unfamiliar
        # If there was a beat where none is drawn, nothing of it is caught.
        worth = np.where(told, np.where(no_beat, 0.0, here.astype(float)), np.array(None))
        columns = times, novelty, np.where(edge, "edge", reasons), worth, segments
        return [Beat(*row) for row in zip(*(column[kept].tolist() for column in columns), strict=True)]


def _unjudged(egm: Recording, beats: Tensor) -> list[Beat]:
    return [Beat(time, 0.0, "") for time in ((grid_span(egm)[0] + beats.numpy()) / MONITOR.rate).tolist()]


def _void(egm: Recording) -> Tensor:
    """Return, for each sample of the grid, whether an input is missing there or all of them stand still."""
    missing = mask_on_grid(np.isnan(egm.signals).any(axis=0), egm)
    moves = np.append(True, (egm.signals[:, 1:] != egm.signals[:, :-1]).any(axis=0))
    return torch.from_numpy(missing | ~mask_on_grid(moves, egm, _STILL_S))


def _ticks(first: int, samples: int, step: int) -> Tensor:
    """Return every `step`-th sample of the recording's grid, counted from the start of a span of it."""
    return torch.from_numpy(np.arange(-first % step, samples, step))


def _explained_by_ends(
    rows: np.ndarray,
    samples: int,
    reasons: np.ndarray,
    no_beat: np.ndarray,
    mild: np.ndarray,
    grave: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return which beats get the reason `edge`, and which rows without a beat are dropped for lying at one.

    Args:
        mild: The rows whose doubt, near an end, comes from the lack of context rather than from the heart.
        grave: The rows that speak of a fault which that lack does not explain.
    """
    # A span that begins within a QRS complex jolts the baseline for a second.
    first_second = rows < MONITOR.rate
    jolted = first_second & (rows[~no_beat] < _CUT_S[0] * MONITOR.rate).any()
    unsettled = _near_ends(rows, samples, _SETTLING_S) & (mild | (no_beat & first_second)) & (reasons != "")
    edge = (_near_ends(rows, samples, _CUT_S) | unsettled) & ~np.isin(reasons, _FAULTS_OF_INPUTS)
    return edge & ~no_beat, edge & no_beat & (jolted | ~grave)


def _near_ends(moments: Moments, samples: int, reach_s: tuple[float, float]) -> Moments:
    return (moments < reach_s[0] * MONITOR.rate) | (moments >= samples - reach_s[1] * MONITOR.rate)


def _none_lately(moments: Tensor, events: Tensor, past: int, ahead: int) -> Tensor:
    """Return `none_near`, for which the start counts as an event, since what came before it is unknown."""
    return none_near(moments, events, past, ahead) & (moments > past)
