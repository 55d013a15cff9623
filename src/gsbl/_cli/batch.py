"""Take each input through its plan: read, check, solve, write, report."""

import glob
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from gsbl._cli import messages, summary
from gsbl._cli.jobs import run_jobs
from gsbl._cli.options import Options
from gsbl._cli.outputs import Guard, Outputs, numbered, outputs_for, write_values
from gsbl._cli.plans import Plan
from gsbl._cli.progress import progress_bar
from gsbl._errors import InputError
from gsbl._io import formats
from gsbl._io.files import check_output
from gsbl._limits import check_memory, limits
from gsbl._types import Array

Planner = Callable[[str, Options], Plan]


def _expanded(patterns: list[str]) -> list[str]:
    """Windows leaves wildcards to the program."""
    exists = {name: formats.split(name)[0].exists() for name in patterns}
    return [file for name in patterns for file in ([] if exists[name] else sorted(glob.glob(name))) or [name]]


def run_batch(task: str, inputs: list[str], also_read: list[str], planner: Planner, options: Options) -> int:
    """One bad input does not stop the others."""
    if options.workers is not None and options.workers < 1 and options.workers != -1:
        raise InputError(f"--workers must be 1 or more; got {options.workers}")
    inputs = _expanded(inputs)
    records, statuses = [], [0]
    with limits(options.max_size, options.max_memory):
        guard = Guard([*inputs, *also_read, *options.noise.split(",")])
        destinations = outputs_for(task, inputs, options, guard)
        for number, (location, outputs) in enumerate(zip(inputs, destinations, strict=True), 1):
            title = f"{task} {location}" + (f" ({number}/{len(inputs)})" if len(inputs) > 1 else "")
            record: dict[str, Any] = {"task": task, "input": location}
            with messages.warnings_as_lines(location if len(inputs) > 1 else None) as warned:
                try:
                    record |= _restore(planner, location, outputs, guard, options, title)
                except Exception as error:
                    status, text = messages.explain(error)
                    named = task == "fuse" or text.startswith(str(formats.split(location)[0]))
                    messages.say(f"error: {text}" if named else f"error: {location}: {text}")
                    record["error"] = text
                    statuses.append(status)
            records.append(record | {"warnings": warned})
            if not options.json and not options.quiet and "error" not in record:
                print(messages.printable(summary.as_text(record)), flush=True)
    summary.finish(records, options)
    return max(statuses)


@contextmanager
def _writing(name: str) -> Iterator[None]:
    """A full disk is reported under the output's name, not the scratch file's."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or f"the disk took only a part ({error})", name) from error


def _restore(
    planner: Planner, location: str, outputs: Outputs, guard: Guard, options: Options, title: str
) -> dict[str, Any]:
    start = time.perf_counter()
    plan = planner(location, options)
    like = plan.result
    for file in filter(None, (outputs.result, outputs.std)):
        check_output(file, like)
    check_memory(3 * like.values.size * like.dtype.itemsize, "the result")
    saves = (
        [numbered(outputs.save, number, plan.count) for number in range(plan.count)] if outputs.save else []
    )
    for file in saves if plan.count > 1 else ():
        guard.claim(file)

    shown = plan.count // 2 if outputs.plot else None
    jobs = (
        replace(job, std=bool(outputs.std), keep=bool(saves) or i == shown) for i, job in enumerate(plan.jobs)
    )
    mean: Array | None = None
    std: Array | None = None
    facts, plotted = [], None
    with progress_bar(title, plan.count, options.quiet) as bar:
        for number, outcome in enumerate(run_jobs(jobs, bar.on_iteration)):
            mean = _placed(mean, plan, outcome.place, outcome.mean)
            std = None if outcome.std is None else _placed(std, plan, outcome.place, outcome.std)
            if saves and outcome.posterior is not None:
                with _writing(saves[number]):
                    outcome.posterior.save(saves[number])
            plotted = outcome.posterior if number == shown else plotted
            facts.append(outcome.facts)
            bar.on_frame()

    written = []
    how = {"stretch": options.rescale or plan.arbitrary_units, "magnitude": plan.arbitrary_units}
    for name, values, description in (
        (outputs.result, mean, like),
        (outputs.std, std, replace(like, alpha=None)),
    ):
        if name and values is not None:
            with _writing(name):
                written.append(write_values(name, values, description, **how))
    if outputs.plot and plotted is not None:
        with _writing(outputs.plot):
            plotted.plot(outputs.plot, std=bool(outputs.std) or plotted.mean.ndim == 1)
        written.append(outputs.plot + (f" ({facts[plan.count // 2]['frame']})" if plan.count > 1 else ""))
    written += saves if len(saves) < 3 else [f"{saves[0]} to {saves[-1]}"]
    record = summary.describe(like, facts) | {"seconds": round(time.perf_counter() - start, 3)}
    return record | {"outputs": outputs.named(), "wrote": written}


def _placed(whole: Array | None, plan: Plan, place: Any, part: Array) -> Array:
    if whole is None:
        whole = np.full(plan.result.shape, np.nan, part.dtype)
    whole[place] = plan.trim(part).reshape(whole[place].shape)
    return whole
