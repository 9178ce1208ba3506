"""Does an array focus as its model says? Its best beam is weighed against its single elements.

Several paths and wrong phases both leave a pencil beam short of what its elements hear. But a path
disturbs their amplitudes as much as their phases, and an error of phase does not. Of the power,

    1 − gathered = uneven + dephased,

where `uneven` is the amplitudes' relative variance, and `dephased` is the phases' part. On a sound
array the two are alike, whatever the channel. benchmarks/check.py measures the limits' rates.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays.geometry import Path
from ..arrays.model import ArrayModel, Beams
from ..numeric import Complexes, Floats, phasors, squared
from ..sounding.sounder import Sounder
from .field import dead_elements, typical_size

LEAK = "as when a signal leaks past the array"
_LEAST_ELEMENTS = 4
_LEAST_SNR = 5.0
_FLANK = 0.4  # of a beam's width: the search's angle may be off by as much
# `dephased` may reach _TOLERATED + _LOPSIDED · `uneven`. One multipath channel in 100 exceeds that.
_TOLERATED, _LOPSIDED = 0.04, 2.2
_DISAGREEMENT = 0.03  # of the power: what ripple and the pencil's interpolation can leave
_TURNED = 0.15  # of a pencil's amplitude. A ripple over the codes repeats after half a turn.
_IMPOSSIBLE = 2.0  # no beam gathers more than 1, and this leaves room for ripple and noise


@dataclass(frozen=True, eq=False)
class Focus:
    """What one array heard, as amplitudes at one element, each with the power `noise`.

    `amplitudes` are those of single elements, and `pencil` is the one that the best beam implies.
    `added` is their mean with such phases as the readback keeps: that beam, formed by arithmetic.
    `leaks` says that turning all phases together changed the pencil's level.
    """

    array: ArrayModel
    amplitudes: Floats
    noise: float
    pencil: float
    added: float
    leaks: bool

    @property
    def power(self) -> float:
        return float(np.mean(self.amplitudes**2)) - self.noise

    @property
    def is_clear(self) -> bool:
        """Whether single elements stand far enough over the noise to be judged."""
        return self.power > _LEAST_SNR * self.noise

    @property
    def gathered(self) -> float:
        return min(self.pencil, self.added) ** 2 / self.power

    @property
    def uneven(self) -> float:
        return max(float(self.amplitudes.var(ddof=1)) - self.noise / 2, 0) / self.power

    def is_lopsided(self, leeway: float) -> bool:
        """Whether `dephased` exceeds `leeway` times what multipath gives with such amplitudes."""
        if not self.is_clear:
            return False
        allowed = _TOLERATED + _LOPSIDED * self.uneven + 2 * self._error
        return 1 - self.gathered - self.uneven > leeway * allowed

    @property
    def symptom(self) -> str | None:
        """What was seen that a channel cannot do, or hardly ever does."""
        name = self.array.name
        if self.leaks:
            return f"the level changes when all of the {name}'s phases turn together, {LEAK}"
        if self.pencil**2 > _IMPOSSIBLE * (self.power + 2 * self.noise):
            return f"the {name}'s best beam reads more than its single elements add up to"
        if not self.is_clear:
            return None
        if quiet := self._silent_elements():
            return f"{quiet} of the {name}'s elements {'seem' if quiet > 1 else 'seems'} silent"
        if self._disagrees():
            return (
                f"the phases at the {name}'s elements disagree with its best beam, as when codes "
                "are negated, I and Q are swapped, or chains are out of phase"
            )
        return None

    @property
    def _error(self) -> float:
        """The standard deviation that noise gives `gathered`."""
        return math.sqrt(2 * self.noise / self.power / len(self.amplitudes))

    def _disagrees(self) -> bool:
        """Whether the real pencil gathers more than the one formed by arithmetic."""
        real = min(self.pencil, float(self.amplitudes.mean())) ** 2 / self.power
        count = len(self.amplitudes)
        unheard = 1 - count / self.array.usable.any(axis=0).sum()
        sampling = math.sqrt(max(1 - real, 0) * unheard / count)
        # What is uneven may be noise that only single elements have, and would stir their phases.
        allowed = _DISAGREEMENT + 1.3 * self.uneven + 2.3 * self._error + 3 * sampling
        return real - self.added**2 / self.power > allowed

    def _silent_elements(self) -> int:
        typical = typical_size(self.amplitudes)
        return int(dead_elements(self.amplitudes / typical, self.noise / typical**2).sum())


def can_measure_focus(array: ArrayModel) -> bool:
    plain = array.manifold.has_like_elements and array.spec.phase_bits > 1
    enough = array.usable.any(axis=0).sum() >= _LEAST_ELEMENTS
    return bool(plain and enough and array.spec.can_disable)


def focus_slots(array: ArrayModel, elements: int) -> int:
    """The slots that `measure_focus` takes, hearing at most `elements` one by one."""
    heard = min(int(array.usable.any(axis=0).sum()), elements)
    return 2 + 2 * array.manifold.axes + math.ceil(heard / len(array.live_chains))


def measure_focus(sounder: Sounder, array: ArrayModel, path: Path, elements: int) -> Focus:
    """In one round trip. The far side aims at `path`, which leaves out most other paths."""
    near = array.directions_of([path])[0]
    steps = np.diag(_FLANK * array.manifold.beam_widths)
    pencils = array.aim(near + np.vstack([0 * near, steps, -steps]))
    pencils = np.vstack([pencils, -pencils[0]])
    beams = array.realize(_with_single_elements(array, pencils, focus_slots(array, elements)))
    held, chain = far_pencil(sounder, array, path)
    heard = sounder.sound_against(array, beams, held)[:, :, chain]

    count = len(pencils)
    expected, alone = beams.weights @ array.toward(near), beams.codewords.active[count:]
    joined = len(sounder.joinable_chains(array)) > 1
    sizes = np.abs((heard if joined else np.abs(heard))[:count].sum(axis=1))
    plain, turned = np.abs(heard[[0, count - 1]])
    chance = 5 * math.sqrt(sounder.noise_power)
    singles = heard[count:] * alone / np.where(alone, np.abs(expected[count:]), 1)
    offsets = np.linspace(-1.5, 1.5, 31 if len(near) == 1 else 13)
    nearby = near + np.stack(np.meshgrid(*[offsets] * len(near)), -1).reshape(-1, len(near)) @ steps
    aligned = singles[..., None] * phasors(beams.weights[count:] @ array.toward(nearby).T).conj()
    return Focus(
        array,
        amplitudes=np.abs(singles[alone]),
        noise=sounder.noise_power * float(np.mean(1 / squared(expected[count:][alone]))),
        pencil=_peak(np.array([sizes[[0, -1]].mean(), *sizes[1:-1]]))
        / float(np.abs(expected[0]).sum()),
        added=float(
            np.abs(sounder.capture.best_sum(aligned.transpose(2, 0, 1), within=(-1,))).max()
            / alone.sum()
        ),
        leaks=bool((np.abs(plain - turned) > _TURNED * np.maximum(plain, turned) + chance).any()),
    )


def far_pencil(sounder: Sounder, array: ArrayModel, path: Path) -> tuple[Beams, int]:
    """One slot of the side that faces `array`, with one chain aimed at `path`; and that chain."""
    other = sounder.ms if array.transmits else sounder.bs
    aimed = np.zeros((1, *other.usable.shape), np.complex128)
    aimed[:, (chain := int(other.usable.sum(axis=1).argmax()))] = other.aim(
        other.directions_of([path])
    )
    return other.realize(aimed), chain


def _with_single_elements(array: ArrayModel, pencils: Complexes, slots: int) -> Complexes:
    """[slots, chains, elements]: `pencils` on every chain, then one element on each.

    An irregular choice cannot alias with two paths' ripple, and irregular phases average out a
    ripple over the codes. The fixed seed keeps records replayable.
    """
    rng, count = np.random.default_rng(0), len(pencils)
    beams = np.zeros((slots, *array.usable.shape), np.complex128)
    beams[:count] = pencils[:, None]
    unheard = rng.permutation(array.spec.elements).tolist()
    for chain, usable in enumerate(array.usable):
        chosen = [element for element in unheard if usable[element]][: slots - count]
        turns = np.exp(2j * np.pi * rng.random(len(chosen)))
        beams[count + np.arange(len(chosen)), chain, chosen] = turns
        unheard = [element for element in unheard if element not in chosen]
    return beams


def _peak(sizes: Floats) -> float:
    """The top of a Gaussian through a pencil's reading and those of its flanks on each axis."""
    levels = np.log(sizes + 1e-300)
    after, before = levels[1:].reshape(2, -1) - levels[0]
    slope, bend = (after - before) / 2, np.minimum(after + before, -0.3)  # a true beam's is −0.56
    shift = np.clip(-slope / bend, -1.5, 1.5)
    return max(float(sizes[0] * np.exp(np.sum(slope * shift + bend * shift**2 / 2))), sizes.max())
