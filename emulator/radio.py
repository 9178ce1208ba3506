"""Two emulated arrays, the channel between them and the receiver behind the MS."""

import math
import zlib
from dataclasses import replace
from enum import IntEnum
from functools import partial
from typing import NamedTuple, get_args

import numpy as np

from ..controller.arrays.codewords import Codewords
from ..controller.arrays.model import ideal_model
from ..controller.arrays.spec import ArraySpec
from ..controller.errors import InputError
from ..controller.numeric import Bools, Complexes, Floats, complex_normal, require_int, require_real
from ..controller.precoders.ascent import wiring_bound
from ..controller.precoders.baseband import Precoding
from ..controller.precoders.rates import achievable_rate, rate_bound
from ..controller.sounding.link import Readback
from ..drivers.pilots import PILOT_LENGTH, correlate, pilots
from .channels import Channel, random_channel
from .flaws import Flaws
from .hardware import TrueArray
from .motion import Scene
from .receiver import TrueReceiver

# Real devices report in units of their own. An odd scale exposes code that assumes unit noise.
DEVICE_UNITS = 0.037
SLOT_S = PILOT_LENGTH / 2e6
SLOTS_PER_STEP = 200
_NOISE_VALUES_AT_ONCE = 2**20


class Draw(IntEnum):
    """Each use of randomness has its own stream, so that none disturbs another."""

    CHANNEL = 0
    NOISE = 1
    SILENT_NOISE = 2
    PHASE = 3
    BS_HARDWARE = 4
    MS_HARDWARE = 5
    STRAYS = 15

    def rng(self, seed: int) -> np.random.Generator:
        require_int("seed", seed, 0)
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(self,)))


class Capture(NamedTuple):
    correlations: Complexes  # [slots, MS chains, BS chains]; magnitudes if readback is power
    clipped: Bools  # [slots]


class Radio:
    """The truth that the controller never sees.

    With no `channel`, the paper's is drawn from `seed`. With no `readback`, the radio declares
    per-slot if its flaws make the phase drift, and coherent otherwise. `sample_level` sends and
    correlates real pilots; the default draws noise with the same statistics.

    `channel` may be a scene, such as `Drift` or `Walk`. Its `time`, in steps, then moves on with
    each slot in which the BS sends, `slots_per_step` to a step, and with `advance` and `wait`.

    Captures depend on the sequence of slots in which the BS sends, not on how they are batched.

    >>> from beamloop.controller import train
    >>> from beamloop.emulator import DirectLink
    >>> radio = Radio(seed=1)
    >>> round(radio.true_rate(train(DirectLink(radio))) / radio.bound(3), 2)
    0.97
    """

    def __init__(
        self,
        channel: Channel | Scene | None = None,
        *,
        bs: ArraySpec = ArraySpec(),
        ms: ArraySpec = ArraySpec(),
        snr_db: float = 10.0,
        seed: int = 0,
        readback: Readback | None = None,
        flaws: Flaws = Flaws(),
        sample_level: bool = False,
        slots_per_step: int = SLOTS_PER_STEP,
    ) -> None:
        require_int("slots_per_step", slots_per_step, 1)
        require_real("snr_db", snr_db, -200, 200)
        if readback is not None and readback not in get_args(Readback):
            raise InputError(f"readback is one of {get_args(Readback)}, not {readback!r}.")
        drifts = bool(flaws.carrier_offset_hz or flaws.phase_noise_deg)
        usual: Readback = "power" if flaws.decibels else "per-slot" if drifts else "coherent"
        self.readback: Readback = readback or usual
        if flaws.decibels and self.readback != "power":
            raise InputError("The flaw decibels is a power meter's. Use it with power readback.")
        self._snr_db, self.flaws = snr_db, flaws
        self.true_bs = TrueArray(bs, flaws.bs, Draw.BS_HARDWARE.rng(flaws.seed))
        # Switching a receiver's elements off costs no transmit power.
        receiver_flaws = replace(flaws.ms, fixed_element_power=False)
        self.true_ms = TrueArray(ms, receiver_flaws, Draw.MS_HARDWARE.rng(flaws.seed))
        self.bs, self.ms = self.true_bs.declared, self.true_ms.declared
        self._slots_per_step, self._slots, self._waited = slots_per_step, 0, 0.0
        self.channel = channel or random_channel(Draw.CHANNEL.rng(seed), bs=bs, ms=ms)
        self._sample_level = sample_level
        self._scrambles_phase = self.readback == "per-slot" and not drifts
        self._moves_phase = drifts or self._scrambles_phase
        self._noise_rng, self._silent_rng = Draw.NOISE.rng(seed), Draw.SILENT_NOISE.rng(seed)
        self._phase_rng = Draw.PHASE.rng(seed)
        self._receiver = TrueReceiver(
            self.true_ms, flaws, bs_chains=bs.chains, make_rng=partial(Draw.STRAYS.rng, seed)
        )
        self._phase = 0.0
        self._previous = np.zeros((1, ms.chains, bs.chains), np.complex128)

    @property
    def serial(self) -> str:
        """Names this hardware: the same for every channel and SNR, different for other arrays."""
        arrays = (self.flaws.seed, self.flaws.bs, self.flaws.ms)
        return f"emulated-{zlib.crc32(repr(arrays).encode()):08x}"

    @property
    def snr_db(self) -> float:
        return self._snr_db

    @snr_db.setter
    def snr_db(self, snr_db: float) -> None:
        require_real("snr_db", snr_db, -200, 200)
        self._snr_db = snr_db
        self._set(self._channel)  # the stored matrix is scaled by the SNR

    @property
    def channel(self) -> Channel:
        """The channel, or a scene's at the present `time`."""
        self._catch_up()
        return self._channel

    @channel.setter
    def channel(self, channel: Channel | Scene) -> None:
        self._scene, self._channel_time = channel if callable(channel) else None, self.time
        self._set(channel(self.time) if callable(channel) else channel)

    @property
    def time(self) -> float:
        return self._waited + self._slots / self._slots_per_step

    def advance(self) -> None:
        """Let the rest of this step's slots pass, as between two updates."""
        self._slots += self._slots_per_step - self._slots % self._slots_per_step

    def wait(self, steps: float) -> None:
        """Let time pass. One other thread may call this while the radio is in use."""
        self._waited += steps

    def _set(self, channel: Channel) -> None:
        matrix = channel.matrix(bs=self.true_bs.geometry, ms=self.true_ms.geometry)
        self._channel, self._latest_matrix = channel, matrix * 10 ** (self.snr_db / 20)

    @property
    def _matrix(self) -> Complexes:
        self._catch_up()
        return self._latest_matrix

    def _catch_up(self) -> None:
        if self._scene and (time := self.time) != self._channel_time:
            self._channel_time = time
            self._set(self._scene(time))

    def response(self, bs: Codewords, ms: Codewords) -> Complexes:
        """The correlations rᵀ·√P·H·f with no noise or drift, scaled to unit noise per element."""
        return self.true_ms.weights(ms) @ self._matrix @ self.true_bs.weights(bs).mT

    def capture(self, bs: Codewords, ms: Codewords) -> Capture:
        """Run a batch of slots. The values are rounded as the wire rounds them."""
        bs.check(self.bs, "BS")
        ms.check(self.ms, "MS")
        asked, bs, ms = ms, self.true_bs.in_force(bs), self.true_ms.in_force(ms)
        sending = np.asarray(bs.on.any(axis=(1, 2)))
        listening = self.true_ms.weights(ms)
        signal = self._through_channel(listening, self.true_bs.weights(bs), sending)
        if self.flaws.leakage_db is not None:
            signal += self._receiver.leakage(bs, ms)
        if self._moves_phase:
            signal[sending] *= np.exp(1j * self._next_phases(int(sending.sum())))[:, None, None]
        if self.flaws.stale:
            run = np.concatenate([self._previous, signal])
            self._previous = run[-1:]
            signal = (1 - self.flaws.stale) * signal + self.flaws.stale * run[:-1]

        heard = np.empty_like(signal)
        for slots, rng in ((sending, self._noise_rng), (~sending, self._silent_rng)):
            if slots.any():
                heard[slots] = self._add_noise(signal[slots], listening[slots], rng)
        heard, clipped = self._receiver.read(
            heard, asked, listening, power=self.readback == "power"
        )
        return Capture((DEVICE_UNITS * heard).astype(np.complex64).astype(np.complex128), clipped)

    def true_rate(self, precoding: Precoding, data_to_pilot_db: float = 0.0) -> float:
        """What `precoding` achieves on this channel and hardware, with P radiated in all."""
        radiated = self.true_bs.weights(precoding.bs)[0].T @ precoding.f_bb
        radiated *= np.sqrt(precoding.power)
        radiated /= float(np.linalg.norm(radiated)) or 1.0
        return achievable_rate(
            self._matrix * 10 ** (data_to_pilot_db / 20),
            precoder=radiated,
            combiner=self.true_ms.weights(precoding.ms)[0].conj().T @ precoding.w_bb,
        )

    def bound(self, streams: int, data_to_pilot_db: float = 0.0) -> float:
        """The rate of unconstrained precoding with perfect knowledge."""
        return rate_bound(self._matrix * 10 ** (data_to_pilot_db / 20), streams)

    def wiring_bound(self, streams: int, data_to_pilot_db: float = 0.0) -> float:
        """Likewise, with any weight on each element but only from the chain that it is wired to.

        It is the best that an ascent finds from several starts, not a proof.
        """
        bs, ms = ideal_model(self.bs, transmits=True), ideal_model(self.ms)
        return wiring_bound(self._matrix * 10 ** (data_to_pilot_db / 20), streams, bs=bs, ms=ms)

    def _through_channel(self, ms: Complexes, bs: Complexes, sending: Bools) -> Complexes:
        """Each slot's ms·H·bsᵀ. Time passes in the slots that send."""
        if self._scene is None:
            # On large arrays H costs the most, so a side that holds its beams meets it once.
            if len(bs) > 1 and (bs == bs[0]).all():
                return ms @ (self._matrix @ bs[0].T)
            return (ms[:1] if len(ms) > 1 and (ms == ms[0]).all() else ms) @ self._matrix @ bs.mT
        signal = np.zeros((len(ms), ms.shape[1], bs.shape[1]), np.complex128)
        for slot in np.flatnonzero(sending):
            signal[slot] = ms[slot] @ self._matrix @ bs[slot].T
            self._slots += 1
        return signal

    def _next_phases(self, slots: int) -> Floats:
        if self._scrambles_phase:
            return self._phase_rng.uniform(0, 2 * np.pi, slots)
        steps = self._phase_rng.normal(
            2 * np.pi * self.flaws.carrier_offset_hz * SLOT_S,
            math.radians(self.flaws.phase_noise_deg),
            slots,
        )
        phases = np.concatenate([[self._phase], steps]).cumsum()
        self._phase = float(phases[-1])
        return phases[1:]

    def _add_noise(
        self, signal: Complexes, listening: Complexes, rng: np.random.Generator
    ) -> Complexes:
        """Noise enters at each MS element, so overlapping beams hear the same noise."""
        width = PILOT_LENGTH if self._sample_level else self.bs.chains
        step = max(1, _NOISE_VALUES_AT_ONCE // (self.ms.elements * width))
        for first in range(0, len(signal), step):
            some = slice(first, first + step)
            noise = listening[some] @ complex_normal(
                rng, (len(signal[some]), self.ms.elements, width)
            )
            if self._sample_level:
                samples = signal[some] @ pilots(self.bs.chains) + math.sqrt(PILOT_LENGTH) * noise
                signal[some] = correlate(samples, self.bs.chains)
            else:
                signal[some] += noise
        return signal
