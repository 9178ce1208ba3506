"""The controller: all that is learnt of one bench, and the jobs that use it."""

import math
from collections.abc import Generator, Mapping
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple, get_args

import numpy as np

from . import causes, released
from .account import CountedLink, Purpose, Watcher
from .arrays.geometry import Path
from .arrays.paths import in_space
from .causes import Said, Symptom, worded
from .errors import InputError
from .health import calibration as calibrating
from .health import diagnosis
from .health.inspection import NOT_MADE, Verdict, can_inspect, inspect
from .health.residual import Suspicion, examine
from .methods import Plan, Precoder, Search, default_precoder, default_search, plan_for
from .model.capture import POWER
from .notices import Notice
from .precoders.baseband import Precoding
from .results import Result
from .sounding.background import Background, listen_on, measure_bypass
from .sounding.calibration import Calibration
from .sounding.detection import clear_paths, signal_heard
from .sounding.estimate import Estimate
from .sounding.link import Link, check_batch, ending_idle, idle_after_error
from .sounding.sounder import Sounder
from .tracking import Follower, Updates

Inspection = Literal["once", "in-doubt", "never"]


class Controller:
    """Trains, tracks, checks and calibrates on one link, and keeps what it learns of the bench.

    It listens for noise, offsets and interferers, unless the link has or `listen` is False.
    `inspection` says when it tests the arrays: "once", on the first path that it finds, and
    again at a better level if that could not decide; only
    "in-doubt" of a result; or "never", and then no test costs a slot. `watch` is called with
    each purpose but training, and gives a context manager that is held while slots go on that.

    >>> from beamloop.emulator import DirectLink, Radio, parse_flaws
    >>> controller = Controller(DirectLink(Radio(flaws=parse_flaws("ms.dead=3"))))
    >>> controller.train().warnings[0].split(".")[0]
    "In a test of the arrays, 1 of the MS's elements seems silent"
    >>> sorted(controller.slots), controller.slots["training"]
    (['inspection', 'training'], 31)
    """

    def __init__(
        self,
        link: Link,
        calibration: Calibration | None = None,
        *,
        listen: bool = True,
        inspection: Inspection = "once",
        watch: Watcher | None = None,
    ) -> None:
        if inspection not in get_args(Inspection):
            raise InputError(f"inspection is one of {get_args(Inspection)}, not {inspection!r}.")
        self._link, self._inspection = CountedLink(link, watch), inspection
        self._has_sought_bypass = False
        self._calibration, self._listens = calibration, listen
        self._verdict: Verdict | None = None
        self._trusts_links_verdict = True
        self._listen()

    @property
    def calibration(self) -> Calibration | None:
        """The one in use. With another, the arrays are inspected again."""
        return self._calibration

    @calibration.setter
    def calibration(self, calibration: Calibration | None) -> None:
        self._calibration, self._verdict, self._trusts_links_verdict = calibration, None, False

    @property
    def slots(self) -> Mapping[Purpose, int]:
        """So far, on "listening", "inspection", "training", "check" and "calibration"."""
        return self._link.slots.copy()

    @property
    def background(self) -> Background:
        """What is known of the bench: the noise, and the `warnings` that every result carries."""
        known = self._link.backgrounds or [Background(self._link.noise_power)]
        return replace(known[-1], symptoms=tuple(self._symptoms), inspected=self._is_clear)

    @property
    def _symptoms(self) -> list[Said]:
        known = self._link.backgrounds
        said = [each for found in known for each in found.symptoms_with(self._calibration)]
        if not self._trusts_links_verdict:
            said = [each for each in said if each.kind != "misfit"]
        return [*said, self._verdict.symptom] if self._verdict and self._verdict.symptom else said

    @property
    def _is_clear(self) -> bool:
        """Whether an inspection has found the arrays sound: this one's, or else the link's."""
        if self._verdict:
            return self._verdict.is_clear
        return self._trusts_links_verdict and any(each.inspected for each in self._link.backgrounds)

    def train(
        self,
        streams: int | None = None,
        search: Search | None = None,
        precoder: Precoder | None = None,
        data_to_pilot_db: float = 0.0,
    ) -> Result:
        """As the function `train`. The result's `slots` leave out listening and inspection."""
        return self._train(plan_for(self._link, streams, search, precoder, data_to_pilot_db))

    def track(
        self,
        streams: int | None = None,
        precoder: Precoder | None = None,
        data_to_pilot_db: float = 0.0,
        *,
        max_slots: int | None = None,
    ) -> Generator[Result, None, None]:
        """As the function `track`."""
        precoder = precoder or default_precoder(None, self._link)
        plan = plan_for(self._link, streams, None, precoder, data_to_pilot_db)
        follower = Follower(self._sounder(), plan.streams, max_slots, self._link.heard)
        return Updates(follower, partial(self._train, plan._replace(search=follower)))

    def check(
        self,
        *,
        aod_cos: float | None = None,
        aoa_cos: float | None = None,
        aod_cross_cos: float | None = None,
        aoa_cross_cos: float | None = None,
    ) -> diagnosis.Diagnosis:
        """As the function `check`, with the calibration in use."""
        with self._link.spending_on("check"):
            return diagnosis.diagnose(
                self._link,
                aod_cos=aod_cos,
                aoa_cos=aoa_cos,
                aod_cross_cos=aod_cross_cos,
                aoa_cross_cos=aoa_cross_cos,
                calibration=self._calibration,
            )

    def calibrate(
        self,
        *,
        aod_cos: float = 0.0,
        aoa_cos: float = 0.0,
        max_slots: int | None = None,
        aod_cross_cos: float | None = None,
        aoa_cross_cos: float | None = None,
    ) -> Calibration:
        """As the function `calibrate`. The controller uses the result from then on."""
        with self._link.spending_on("calibration"):
            self.calibration = calibrating.calibrate(
                self._link,
                aod_cos=aod_cos,
                aoa_cos=aoa_cos,
                max_slots=max_slots,
                aod_cross_cos=aod_cross_cos,
                aoa_cross_cos=aoa_cross_cos,
            )
        return self.calibration

    def inspect(self) -> Background:
        """Find a path and test the arrays on it now, whatever was found before. Ends idle."""
        sounder = self._sounder()
        if can_inspect(sounder):
            with self._link.spending_on("inspection"), ending_idle(self._link):
                found = default_search(self._link).find_paths(sounder, 1)
                if estimate := released.estimate_of(found, sounder):
                    self._verdict = self._inspected(sounder, estimate[0], math.inf)
                    self._trusts_links_verdict = False
        return self.background

    def _listen(self) -> None:
        if self._listens and not self._link.backgrounds:
            self._sounder()  # refuses a link that makes no sense, before anything is sent
            with self._link.spending_on("listening"):
                self._link.heard += filter(None, [listen_on(self._link)])

    def _sounder(self, data_to_pilot_db: float = 0.0) -> Sounder:
        ratio = 10 ** (data_to_pilot_db / 10)
        return Sounder(self._link, self._calibration, data_to_pilot=ratio)

    def _train(self, plan: Plan) -> Result:
        link = self._link
        if link.forget_if_changed():
            self._has_sought_bypass = False
            self._listen()
        slots, round_trips = link.slots["training"], link.round_trips["training"]
        try:
            attempt = self._attempt(plan)
            if attempt.suggests_bypass and self._found_bypass():
                attempt = self._attempt(plan)
            sounder, paths, precoding = attempt.sounder, attempt.paths, attempt.precoding
            check_batch(link, precoding.bs, precoding.ms, single=True)
            link.apply(precoding.bs, precoding.ms)
        except BaseException:
            if link.slots["training"] > slots:
                idle_after_error(link)
            raise
        # Under the user's own ceiling, too few slots may be the cause of a misfit.
        keep = ["few-slots"] * released.has_users_ceiling(plan.search)
        said = [*self._symptoms, *_of_calibration(sounder), *attempt.said]
        return Result(
            bs=precoding.bs,
            ms=precoding.ms,
            f_bb=precoding.f_bb,
            w_bb=precoding.w_bb,
            power=precoding.power,
            stream_snr=precoding.stream_snr,
            paths=in_space(paths, bs=sounder.bs, ms=sounder.ms),
            noise_power=sounder.noise_power,
            slots=link.slots["training"] - slots,
            round_trips=link.round_trips["training"] - round_trips,
            warnings=worded(said, keep=keep),
        )

    def _attempt(self, plan: Plan) -> "_Attempt":
        """Search, precode and test the outcome."""
        sounder = self._sounder(plan.data_to_pilot_db)
        estimate = released.estimate_of(plan.search.find_paths(sounder, plan.streams), sounder)
        sounder, precoding = sounder.believing(estimate), None
        if estimate or estimate.channel is not None:
            precoding = plan.precoder.precode(
                sounder, estimate, plan.streams, plan.data_to_pilot_db
            )
        said: list[Said] = [*estimate.warnings, *sounder.warnings, *sounder.symptoms]
        if not signal_heard(sounder, estimate):
            estimate, precoding = estimate.with_paths([]), None
        said += _of_weak_paths(sounder, estimate[: plan.streams])
        suspicion = self._tested(sounder, estimate, isinstance(plan.search, Follower))
        verdict = self._verdict or NOT_MADE
        if suspicion and suspicion.stands(verdict, is_clear=self._is_clear):
            said.append(suspicion.symptom)
        if precoding is None:
            is_nonsense = any(each.kind in ("readings", "clipping") for each in said)
            said.append((causes.NO_SENSE if is_nonsense else causes.NO_PATH).seen())
            precoding = Precoding.silent(bs=sounder.bs.spec, ms=sounder.ms.spec)
        bypass = verdict.suggests_bypass or bool(suspicion and suspicion.suggests_bypass)
        return _Attempt(sounder, estimate, precoding, said, bypass)

    def _tested(self, sounder: Sounder, estimate: Estimate, may_move: bool) -> Suspicion | None:
        """Inspect the arrays if that is due, and give what the search's own readings suggest."""
        is_due = bool(estimate) and not self._is_clear
        if is_due and self._verdict:
            is_due = self._verdict.is_worth_another_try(_snr(sounder, estimate[0]))
        if is_due and self._inspection == "once":
            with self._link.spending_on("inspection"):
                self._verdict = self._inspected(sounder, estimate[0], math.inf, may_move)
        if estimate.is_checked:
            return None
        known = [*self._symptoms, *estimate.warnings]
        is_explained = any(each.kind in ("misfit", "interferer") for each in known)
        suspicion = examine(sounder, estimate, readings_only=is_explained)
        if is_due and self._inspection == "in-doubt" and suspicion:
            slots = min(estimate.spare_slots, suspicion.slots_to_settle)
            if (verdict := self._inspected(sounder, estimate[0], slots, may_move)).symptom:
                verdict = verdict._replace(symptom=verdict.symptom._replace(cause=causes.MISFIT))
            self._verdict = verdict if verdict.is_made else None
        return suspicion

    def _inspected(
        self, searched: Sounder, path: Path, slots: float, may_move: bool = False
    ) -> Verdict:
        verdict, clipped = NOT_MADE, self._link.clipped_slots
        # Single elements would be lost in an interferer or a noisy chain.
        if not any(each.kind in ("interferer", "noise") for each in self._symptoms):
            verdict = inspect(self._sounder(), searched.history, path, slots, may_move=may_move)
        if self._link.clipped_slots > clipped:  # The link says so itself.
            verdict = NOT_MADE._replace(has_clipped=True)
        return verdict._replace(snr=_snr(searched, path))

    def _found_bypass(self) -> bool:
        """Measure, once, what bypasses the arrays. Anything found is taken out from now on."""
        if self._has_sought_bypass or self._inspection == "never":
            return False
        self._has_sought_bypass = True
        found = measure_bypass(self._link)
        if found.has_bypass:
            cause = causes.OFFSET_TAKEN_OUT if found.leakage is None else causes.LEAKAGE_TAKEN_OUT
            self._link.heard.append(replace(found, symptoms=(cause.seen(), *found.symptoms)))
            self._verdict = None
        elif found.symptoms and not self._symptoms:
            self._link.heard.append(found)
        return found.has_bypass


class _Attempt(NamedTuple):
    sounder: Sounder
    paths: list[Path]
    precoding: Precoding
    said: list[Said]
    suggests_bypass: bool


def _snr(sounder: Sounder, path: Path) -> float:
    return abs(path.gain) ** 2 / sounder.noise_power


def _of_weak_paths(sounder: Sounder, paths: list[Path]) -> list[Notice]:
    return [
        Notice(
            f"Path {index} is too weak to tell from noise; do not trust its angles.", "weak-path"
        )
        for index in np.flatnonzero(~clear_paths(sounder, paths))
    ]


def _of_calibration(sounder: Sounder) -> list[Symptom]:
    lacks_phase = sounder.calibration and sounder.calibration.readback == POWER.readback
    return [causes.MADE_ON_POWER.seen()] if lacks_phase and sounder.capture.has_phase else []
