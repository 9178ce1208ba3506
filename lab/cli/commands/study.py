"""`beamloop study`: Monte Carlo studies, each as a table and a figure."""

from pathlib import Path
from typing import Annotated

import typer

_NAMES = (
    "The paper's figures: patterns, slots, success-k, success-layer, success-sparse, rate-k, "
    "rate-sparse. Beyond it: quantization, frontier, tracking, flaws. Or all."
)


def study(
    name: Annotated[str, typer.Argument(help=_NAMES, metavar="NAME", show_default=False)],
    trials: Annotated[int, typer.Option(help="Random channels for each point.")] = 1000,
    seed: Annotated[int, typer.Option(help="Picks the channels and the noise.")] = 0,
    jobs: Annotated[
        int | None, typer.Option(help="Worker processes. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Run on this Dask cluster instead.", metavar="ADDRESS")
    ] = None,
    out: Annotated[
        Path, typer.Option(help="Where results go, and are resumed from.", metavar="DIR")
    ] = Path("studies"),
) -> None:
    """Run a Monte Carlo study; write a CSV with 95% intervals and a figure (PNG and PDF).

    Run the same command again to resume, or with more --trials to extend.
    """
    from joblib import cpu_count  # pyright: ignore

    from ....controller.errors import InputError
    from ...studies import STUDY_NAMES, named_study, run_study
    from ...studies.folder import StudyFolder
    from ...studies.runner import checked_trials
    from ...system.progress import progress

    if jobs is not None and scheduler is not None:
        raise InputError("Give --jobs or --scheduler, not both: a cluster has its own workers.")
    jobs = int(cpu_count()) if jobs is None else jobs
    studies = [named_study(one) for one in (STUDY_NAMES if name == "all" else [name])]
    # Refuse a folder now, rather than when the last study reaches it.
    totals = [checked_trials(one, trials=trials, seed=seed, jobs=jobs) for one in studies]
    done = [
        StudyFolder(out, one, seed).load(total).done
        for one, total in zip(studies, totals, strict=True)
    ]
    for one, total, before in zip(studies, totals, done, strict=True):
        if before:
            typer.echo(f"{one.name}: {before} of {total} trials were already done", err=True)
        try:
            with progress(one.name, total, done=before) as show:
                run_study(
                    one,
                    trials=trials,
                    seed=seed,
                    jobs=jobs,
                    scheduler=scheduler,
                    out=out,
                    progress=lambda done, _: show(done),
                )
        except KeyboardInterrupt:
            typer.echo(
                f"Interrupted. The finished trials are kept in {out}; run the same command to "
                "resume.",
                err=True,
            )
            raise typer.Exit(130) from None
        typer.echo(f"{one.name}: wrote {out / one.name}.csv, .png and .pdf")
