"""Judging a synthesized ECG: its beats, and the time between them."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg2ecg.grid import grid_span, mask_on_grid
from ecg2ecg.nn.filters import shift, trailing_sum, windows
from ecg2ecg.nn.frontends import FrontEnd
from ecg2ecg.passband import MONITOR
from ecg2ecg.recording import Recording
from ecg2ecg.trust.beat import Beat
from ecg2ecg.trust.beat_finder import RHYTHM_S, T_WAVE, BeatFinder, apart
from ecg2ecg.trust.changes import LASTING_S, Changes
from ecg2ecg.trust.expectation import CONTEXT_S, Expectation, Expected, Judge
from ecg2ecg.trust.faults import find_faults
from ecg2ecg.trust.verdict import GOOD, POOR

REACH_S = 0.7  # how far ahead of a beat its row depends on the synthesized ECG
SILENCE_S = 3
HISTORY_S = 2 * REACH_S + max(CONTEXT_S + RHYTHM_S, LASTING_S)  # how far back a row depends on it

PATCH_BEFORE, PATCH_AFTER = (
    MONITOR.samples(0.125),
    MONITOR.samples(0.22),
)  # around the centre of a QRS complex
JITTER = MONITOR.samples(0.016)  # by which two beats may be shifted against each other
# A beat is novel beyond this many times the usual distance; or the second, if an ensemble vouches for it.
MARGIN, VOUCHED_MARGIN = 1.5, 2.0
CLEARLY = 1.03  # how many times nearer to the training beats a beat must come if its poles are reversed
_BANK_SIZE, _SOUGHT = 300, 32
_PROBE_STEP, _PROBE_DISTANCE = MONITOR.rate // 4, MONITOR.rate // 10  # between probes, and from a beat
_LONGEST_RR = 3 * MONITOR.rate // 2
_CUT_S = 0.2, 0.3  # A beat that lies nearer to the start or to the end has lost its P or its T wave.
_SETTLING_S = 2.2, 0.6  # how far from the start and from the end the filters and networks lack context
_EDGE_NOVELTY = 2.0  # That lack makes no beat more novel than this.


class Monitor(nn.Module):
    """Keeps the input features around some training beats, and measures new beats against them.

    Each channel is judged apart, so one shifted electrode among many still shows. Its limit comes
    from how far the training beats lie from those of other parts of the training span.
    """

    bank: Tensor
    limit: Tensor
    often_saturated: Tensor
    reversal: Tensor  # what reversed poles do to each feature

    def __init__(self, frontend: FrontEnd, leads: int) -> None:
        super().__init__()
        channels, self.width = frontend.channels, frontend.width
        self.finder, self.expectation, self.changes = (
            BeatFinder(channels),
            Expectation(leads),
            Changes(channels),
        )
        size = self.width * (PATCH_BEFORE + PATCH_AFTER)
        self.register_buffer("reversal", frontend.reversal(), persistent=False)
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
        kept = beats[torch.linspace(0, len(beats) - 1, min(len(beats), _BANK_SIZE)).round().long()]
        self.bank = self._patches(features, kept).half()
        far = (beats[:, None] - kept).abs() > len(usable) / 8
        distances = self._distances(features, beats, far | ~far.any(dim=1, keepdim=True))
        size = self.bank.float().std(dim=-1).mean(dim=1, keepdim=True)
        usual = distances.quantile(0.9, dim=1, keepdim=True).minimum(
            2 * distances.median(dim=1, keepdim=True)[0]
        )
        margin = VOUCHED_MARGIN if self.expectation.can_vouch else MARGIN
        self.limit.copy_(margin * torch.maximum(usual, 0.2 / MARGIN * size) + 1e-9)
        saturated = find_faults(egm, (grid_span(egm)[0] + beats.numpy()) / MONITOR.rate)["saturated"]
        self.often_saturated.copy_(torch.from_numpy(saturated.mean(axis=1, keepdims=True) > 0.25))
        self.changes.fit(features[:: self.width], beats, usable)
        expect = self.expectation(drawn, beats, torch.zeros_like(beats, dtype=torch.bool))
        return self._judge(egm, beats, distances, expect(beats), {})

    def forward(self, egm: Recording, features: Tensor, ecg: Tensor, members: Tensor) -> list[Beat]:
        """Return a row for each beat of the `ecg`, and one wherever a beat may be missing."""
        missing = torch.from_numpy(mask_on_grid(np.isnan(egm.signals).any(axis=0), egm))
        moving = mask_on_grid((np.diff(egm.signals, prepend=np.nan) != 0).any(axis=0), egm, 0.35)
        void = missing | torch.from_numpy(~moving)
        clock = grid_span(egm)[0] + torch.arange(len(void))
        beats = self.finder(ecg)
        changed = self._changed(features, beats, void)
        # A T wave that has grown is no missing beat, and its own beat is flagged already.
        altered = beats.new_tensor([beat for beat, names in changed.items() if names in ("ST-T", "P ST-T")])
        undrawn = self.finder.undrawn(features[:: self.width], beats)
        undrawn = undrawn[_none_lately(undrawn, altered, T_WAVE, 0) | (undrawn <= T_WAVE)]
        second = clock % MONITOR.rate == 0
        marks = (void & (second | ~shift(void, 1))).nonzero()[:, 0]
        silent = second.nonzero()[:, 0]
        silent = silent[
            _none_lately(
                silent, torch.cat([beats, undrawn, marks]), SILENCE_S * MONITOR.rate, MONITOR.rate // 8
            )
        ]
        rows = torch.cat([beats, undrawn, silent])
        distances = self._distances(features, beats)
        expect = self.expectation(members, beats, self._upside_down(features, beats, distances))
        doubts = self._doubts(members, beats, rows, clock, expect)
        rows = torch.cat([rows, doubts])
        kept = F.pad(~void[rows], (0, len(marks)), value=True)
        rows = torch.cat([rows, marks])
        if not kept.any():
            return []
        distances = torch.cat([distances, self._distances(features, rows[len(beats) :])], dim=1)
        rows, order = rows[kept].sort()
        others = {"undrawn": torch.cat([undrawn, doubts]), "silent": silent}
        return self._judge(egm, rows, distances[:, kept][:, order], expect(rows), changed, **others)

    def size(self, features: Tensor) -> Tensor:
        """Return `(channels,)`: how many times larger each input is than in the training beats."""
        usual = self.bank[..., : PATCH_BEFORE + PATCH_AFTER].float().std(dim=-1).mean(dim=1)
        return features[:: self.width].std(dim=1) / (usual + 1e-9)

    def misfit(self, features: Tensor) -> Tensor:
        """`(channels,)`: how far each is from ever looking like the training beats. It needs no beat times.

        For some patches of the bank it takes the distance to the best match at any time, as `_distances`
        would, but by convolution.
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

    def _doubts(self, members: Tensor, beats: Tensor, rows: Tensor, clock: Tensor, expect: Judge) -> Tensor:
        """Moments without a row at which a beat may be missing, as little is expected there or lately."""
        probes = (clock % _PROBE_STEP == 0).nonzero()[:, 0]
        disputed = self.finder.disputed(members, beats)
        moments = torch.cat([probes, disputed]).unique()
        moments = moments[apart(rows, len(clock), _PROBE_DISTANCE)[moments]]
        here, lately, _ = expect(moments)
        # Where no beat has been drawn for a while, each moment speaks for itself.
        lately = torch.where(_none_lately(moments, beats, _LONGEST_RR, 0), lately.fmin(here), lately)
        kept = torch.isin(moments, disputed) & (here < POOR)
        return moments[torch.where(lately < POOR, torch.isin(moments, probes), kept)]

    def _changed(self, features: Tensor, beats: Tensor, void: Tensor) -> dict[int, str]:
        """Return the segments that have changed, by the sample of their beat."""
        in_gap = windows(void[None], beats, MONITOR.rate // 2, MONITOR.rate // 3).any(dim=2)[:, 0]
        sound, early = ~in_gap & ~_near_ends(beats, len(void), _CUT_S), beats < _SETTLING_S[0] * MONITOR.rate
        return dict(
            zip(beats.tolist(), self.changes(features[:: self.width], beats, sound, early), strict=True)
        )

    def _upside_down(self, features: Tensor, beats: Tensor, distances: Tensor) -> Tensor:
        """Which beats would look more like the training beats with all poles reversed.

        Reversal leaves the envelopes as they were, so from those the members can agree on a wrong beat.
        """
        turned = self._distances(self.reversal * features, beats)
        return ((distances + 1e-3) / (turned + 1e-3)).log().mean(dim=0).exp() > CLEARLY

    def _patches(self, features: Tensor, beats: Tensor) -> Tensor:
        patches = windows(features, beats, PATCH_BEFORE, PATCH_AFTER)
        patches = (patches - patches.mean(dim=-1, keepdim=True) / 2).clamp(-1e4, 1e4)
        return patches.reshape(len(beats), len(self.limit), self.bank.shape[-1]).transpose(0, 1).contiguous()

    def _distances(self, features: Tensor, beats: Tensor, allowed: Tensor | None = None) -> Tensor:
        """`(channels, beats)`: the RMS difference from the nearest patch in the bank."""
        bank, shifts = self.bank.float(), torch.arange(-JITTER, JITTER + 1)
        patches = self._patches(features, (beats[:, None] + shifts).flatten())
        rough = torch.baddbmm(bank.square().sum(dim=-1)[:, None], patches, bank.mT, alpha=-2)
        if allowed is not None:
            rough.masked_fill_(~allowed.repeat_interleave(len(shifts), dim=0), torch.inf)
        nearest = bank[torch.arange(len(bank))[:, None], rough.min(dim=-1).indices]
        distances = (patches - nearest).square().mean(dim=-1).sqrt()
        return distances.view(len(bank), len(beats), len(shifts)).amin(dim=-1)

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
        times, segments = (
            (first + rows.numpy()) / MONITOR.rate,
            np.array([changed.get(row, "") for row in rows.tolist()]),
        )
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

        # Near an end, a mild doubt comes from the lack of context rather than from the heart.
        mild = (novelty < _EDGE_NOVELTY) & ~(lately < POOR) & (np.char.find(segments, "QRS") < 0)
        mild &= (segments == "") | (novelty <= 1)
        # A span that begins within a QRS complex jolts the baseline for a second.
        mild |= no_beat & (rows < MONITOR.rate).numpy()
        unsettled = _near_ends(rows, samples, _SETTLING_S).numpy() & mild & (reasons != "")
        edge = (_near_ends(rows, samples, _CUT_S).numpy() | unsettled) & ~np.isin(
            reasons, ["silent", *inputs]
        )
        # A row that is no beat is dropped there, unless it speaks of a fault that no cut beat explains.
        jolted = (rows < MONITOR.rate).numpy() & (rows[~no_beat] < _CUT_S[0] * MONITOR.rate).any().item()
        kept &= ~(edge & no_beat) | ((disputed | (novelty > 2 * _EDGE_NOVELTY)) & ~jolted)
        edge &= ~no_beat

        # The support was calibrated on familiar beats, and says nothing true on average of any other.
        unfamiliar = (faults["novel"] | faults["changed"] | disputed) & ~no_beat
        told = self.expectation.calibrated & ~faults["gap"] & ~unfamiliar
        # If there was a beat where none is drawn, nothing of it is caught.
        worth = np.where(told, np.where(no_beat, 0.0, here.astype(float)), np.array(None))
        columns = times, novelty, np.where(edge, "edge", reasons), worth, segments
        return [Beat(*row) for row in zip(*(column[kept].tolist() for column in columns), strict=True)]


def _near_ends(moments: Tensor, samples: int, reach_s: tuple[float, float]) -> Tensor:
    return (moments < reach_s[0] * MONITOR.rate) | (moments >= samples - reach_s[1] * MONITOR.rate)


def _none_lately(moments: Tensor, events: Tensor, past: int, ahead: int) -> Tensor:
    """Return which `moments` have no event from `past` samples before to `ahead` after. The start is one."""
    lags = moments[:, None] - F.pad(events, (1, 0))
    return ((lags > past) | (lags < -ahead)).all(dim=1)
