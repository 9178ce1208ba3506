"""A `Link` that writes down everything that passes through it."""

import math
import os
import platform
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache, partial
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any, Literal, Self, get_args

import numpy as np
from numpy.typing import NDArray

from ...controller import released
from ...controller.account import Purpose, Spending, Watcher
from ...controller.arrays.codewords import Codewords
from ...controller.control import Controller, Inspection
from ...controller.errors import BenchError, InputError
from ...controller.methods import Plan, Precoder, Search, default_precoder, plan_for
from ...controller.numeric import Complexes, Floats
from ...controller.results import Result
from ...controller.sounding.background import Background, RoundTrip
from ...controller.sounding.calibration import Calibration
from ...controller.sounding.link import Link, Readback, check_batch, check_reply_shape
from ...emulator.channels import Channel
from . import schema
from .describing import describe_error, describe_method, plain
from .log import Log, RecordingError
from .packed import Packed
from .stored import StoredCalibration, StoredResult, later_keys

Observer = Callable[[Result | None], Mapping[str, Any]]


def controllers(
    link: Link,
    calibration: Calibration | None,
    inspection: Inspection | None,
    watch: Watcher | None = None,
) -> Callable[[], Controller]:
    """Gives the controller for each job: always the same, or else one like the function `train`."""
    if inspection is None:
        return partial(Controller, link, calibration, listen=False, inspection="in-doubt")
    return cache(partial(Controller, link, calibration, inspection=inspection, watch=watch))


class RecordingLink:
    """Wraps `link`, and records into the folder `out`, which must not hold a record yet.

    Use its `train` or `track`, which also keep the methods and the result. As a bare link, it
    keeps the codewords and correlations alone. `settings` is any description of the set-up.

    Those two cost what the functions cost. Given an `inspection`, they are instead the methods of
    one `Controller`, made with that and `watch`.

    >>> from beamloop.emulator import DirectLink, Radio
    >>> from beamloop.lab.records import load_record
    >>> with RecordingLink(DirectLink(Radio(seed=1)), "monday") as link:
    ...     result = link.train()
    >>> load_record("monday").correlations.shape
    (31, 3, 3)
    """

    def __init__(
        self,
        link: Link,
        out: str | os.PathLike[str],
        *,
        calibration: Calibration | None = None,
        settings: Mapping[str, object] | None = None,
        devices: Mapping[str, Mapping[str, str]] | None = None,
        seed: int | None = None,
        repeat: int | None = None,
        inspection: Inspection | None = None,
        watch: Watcher | None = None,
    ) -> None:
        if inspection not in (None, *get_args(Inspection)):
            raise InputError(f"inspection is one of {get_args(Inspection)}, not {inspection!r}.")
        self._link, self._calibration = link, calibration
        self.bs, self.ms = link.bs, link.ms
        self.readback: Readback = link.readback
        header = schema.Header(
            format=schema.FORMAT,
            version=2 if later_keys(self.bs) | later_keys(self.ms) else 1,
            created=datetime.now(UTC).isoformat(timespec="milliseconds"),
            versions={name: version(name) for name in ("beamloop", "numpy", "scipy")}
            | {"python": platform.python_version(), "system": platform.system()},
            bs=self.bs,
            ms=self.ms,
            readback=self.readback,
            seed=seed,
            repeat=repeat,
            devices=plain(devices or {}),
            settings=plain(settings or {}),
            calibration=calibration and StoredCalibration.of(calibration),
            inspection=inspection,
        )
        self._origin_s = time.perf_counter()
        self._log = Log(Path(out), header)
        self._start: schema.Start | None = None
        self._truth: Channel | None = None
        self._recording_s = 0.0
        self._inspection, self._spending = inspection, Spending(watch)
        self._controller = controllers(self, calibration, inspection, self._spending)
        self._listened: tuple[RoundTrip, ...] = ()

    @property
    def noise_power(self) -> float:
        return self._link.noise_power

    @property
    def background(self) -> Background | None:
        return released.background_of(self._link)

    @property
    def clipped_slots(self) -> int:
        return released.clipped_slots_of(self._link)

    def train(
        self,
        streams: int | None = None,
        search: Search | None = None,
        precoder: Precoder | None = None,
        data_to_pilot_db: float = 0.0,
        *,
        truth: Channel | None = None,
        observe: Observer | None = None,
    ) -> Result:
        """`beamloop.controller.train`, recorded. `truth` is the channel, where it is known.

        `observe` is given the result, or None after a failure, and returns the `observed` keys
        of the record format.
        """
        plan = plan_for(self, streams, search, precoder, data_to_pilot_db)
        run = partial(self._controller().train, *plan)
        self._begin(_described(plan, describe_method(plan.search)), truth)
        return self._finished(run, observe)

    def track(
        self,
        streams: int | None = None,
        precoder: Precoder | None = None,
        data_to_pilot_db: float = 0.0,
        *,
        max_slots: int | None = None,
        truth: Callable[[], Channel | None] = lambda: None,
        observe: Observer | None = None,
    ) -> Iterator[Result]:
        """`beamloop.controller.track`, with each update recorded as a training.

        `truth` is asked for the channel before each update. `observe` is as for `train`.
        """
        precoder = precoder or default_precoder(None, self)
        plan = _described(
            plan_for(self, streams, None, precoder, data_to_pilot_db),
            schema.Method(name="track", parameters={"max_slots": max_slots} if max_slots else {}),
        )
        results = self._controller().track(streams, precoder, data_to_pilot_db, max_slots=max_slots)
        self._log.raise_version()  # a reader of version 1 would take updates for trainings

        def update(number: int) -> Result:
            self._begin(plan, truth(), number)
            return self._finished(results.__next__, observe)

        return map(update, count())  # unlike a generator, it goes on after an error

    @property
    def _overhead(self) -> Purpose | None:
        """What slots go on now, if that is not a training."""
        return None if self._spending.purpose == "training" else self._spending.purpose

    def _finished(self, run: Callable[[], Result], observe: Observer | None) -> Result:
        try:
            result = run()
        except BaseException as error:
            with suppress(RecordingError):
                self._finish(error, observe)
            raise
        self._finish(result, observe)
        return result

    def sound(self, bs: Codewords, ms: Codewords) -> Complexes | Floats:
        check_batch(self, bs, ms)

        def measure() -> NDArray[Any]:
            correlations = np.asarray(self._link.sound(bs, ms))
            check_reply_shape(self, bs.slots, correlations.shape)
            return correlations

        return self._call("overhead" if self._overhead else "sound", bs, ms, measure)

    def apply(self, bs: Codewords, ms: Codewords) -> None:
        check_batch(self, bs, ms, single=True)
        self._call("apply", bs, ms, lambda: self._link.apply(bs, ms))
        if self._start and self._start.plan is None:  # a bare link's trainings end here
            self._finish(None, None)

    def close(self) -> None:
        """Complete the record. The wrapped link stays open."""
        if not self._log.is_closed:
            with suppress(RecordingError):
                self._keep_listening()
                self._log.append(schema.End(time_s=self._now_s()))
            self._log.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        if isinstance(error, InputError | RecordingError) and not self._log.holds_measurements:
            self._log.discard()  # so that the corrected command can use the same folder
        self.close()

    def _now_s(self) -> float:
        return time.perf_counter() - self._origin_s

    def _heard(self) -> schema.Heard | None:
        """What the link says of itself, less what the calibration explains."""
        if (found := self.background) is None:
            return None
        return schema.Heard.of(replace(found, symptoms=found.symptoms_with(self._calibration)))

    def _keep_listening(self) -> None:
        """Write the round trips that the link has made by itself, on connecting or reconnecting."""
        if (found := self.background) is None or found.round_trips is self._listened:
            return
        self._listened = found.round_trips
        for bs, ms, correlations in found.round_trips:
            call = schema.Call(
                event="overhead",
                purpose="listening",
                time_s=self._now_s(),
                duration_s=0.0,
                bs=Packed.of_codewords(bs, self.bs),
                ms=Packed.of_codewords(ms, self.ms),
                correlations=Packed.of(correlations),
            )
            if call.fits(bs=self.bs, ms=self.ms):  # a wrapper may offer part of another's arrays
                self._log.append(call)

    def _require_open(self) -> None:
        if self._log.is_closed:
            raise InputError("This record is closed. Start another, in a new folder.")

    def _begin(
        self, plan: schema.Plan | None, truth: Channel | None, update: int | None = None
    ) -> None:
        self._require_open()
        self._keep_listening()
        noise_power, began_s = float(self.noise_power), self._now_s()
        self._start = schema.Start(
            time_s=began_s,
            noise_power=noise_power if 0 <= noise_power < math.inf else None,
            background=self._heard(),
            plan=plan,
            update=update,
            truth_known=truth is not None,
        )
        if truth is not None and truth is not self._truth:
            self._log.append(schema.Truth.of(truth))
            self._truth = truth
        self._log.append(self._start)
        self._recording_s = self._now_s() - began_s

    def _call(
        self,
        event: Literal["sound", "apply", "overhead"],
        bs: Codewords,
        ms: Codewords,
        run: Callable[[], Any],
    ) -> Any:
        self._require_open()
        if self._start is None and event != "overhead":
            self._begin(None, None)
        began_s, clipped = self._now_s(), self.clipped_slots

        def write(correlations: Any, error: str | None) -> None:
            ended_s = self._now_s()
            call = schema.Call(
                event=event,
                purpose=self._overhead,
                time_s=began_s,
                duration_s=ended_s - began_s,
                bs=Packed.of_codewords(bs, self.bs),
                ms=Packed.of_codewords(ms, self.ms),
                correlations=None if correlations is None else Packed.of(correlations),
                clipped_slots=max(self.clipped_slots - clipped, 0) or None,
                error=error,
            )
            self._log.append(call)
            self._recording_s += self._now_s() - ended_s

        try:
            answer = run()
        except BaseException as error:
            with suppress(RecordingError):
                write(None, describe_error(error))
            raise
        write(None if event == "apply" else answer, None)
        return answer

    def _finish(self, outcome: Result | BaseException | None, observe: Observer | None) -> None:
        start, self._start, heard = self._start, None, self._heard()
        if self._inspection and start and start.plan:
            heard = schema.Heard.of(self._controller().background)
        ended_s, result, error = self._now_s(), None, None
        observed = schema.Observed()
        if observe:
            observed = schema.Observed(**observe(outcome if isinstance(outcome, Result) else None))
        if isinstance(outcome, Result):
            result = StoredResult.of(outcome, bs=self.bs, ms=self.ms)
            if outcome.streams and not outcome.paths:  # version 1 would call this "no signal"
                self._log.raise_version()
        elif outcome is not None:
            error = describe_error(outcome)
        self._log.append(
            schema.Finish(
                time_s=ended_s,
                recording_s=self._recording_s,
                result=result,
                background=heard if start and heard != start.background else None,
                error=error,
                interrupted=error is not None and not isinstance(outcome, BenchError),
                observed=observed,
            )
        )


def _described(plan: Plan, search: schema.Method) -> schema.Plan:
    return schema.Plan(
        streams=plan.streams,
        search=search,
        precoder=describe_method(plan.precoder),
        data_to_pilot_db=plan.data_to_pilot_db,
    )
