"""The command line. Each command imports what it needs, so that `--help` is instant."""

import io
import sys
from pathlib import Path
from typing import Annotated

import typer

from gaugeplan_core.errors import InvalidInputError

app = typer.Typer(
    help="Plan the field work that calibrates an EPANET model's pipe roughness.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _option(metavar: str, text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(metavar=metavar, help=text, show_default=False)
    return option


Input = Annotated[Path, typer.Argument(metavar="INPUT", help="An EPANET .inp, or a study .toml.")]
Groups = Annotated[int | None, _option("K", "Make this many groups of pipes.")]
Tests = Annotated[
    int | None, _option("K", "Choose this many hydrant tests beside the normal load.")
]
TestsBy = Annotated[
    str | None, _option("RULE", "Choose them by information (the default) or velocity.")
]
Time = Annotated[str | None, _option("H:MM", "Their elapsed model time (default 0:00).")]
Pipes = Annotated[Path | None, _option("FILE", "Group by the materials and years in this file.")]
Costs = Annotated[Path | None, _option("FILE", "What each site costs: the columns site and cost.")]
Meters = Annotated[str | None, _option("A,B,C|all", "The links that may get a flow meter.")]
Robust = Annotated[int | None, _option("K", "Use K samples of the roughness, such as 16.")]
Server = Annotated[str | None, _option("URL", "Run the job on this gateway.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"gaugeplan {version('gaugeplan')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def design(
    source: Input,
    loggers: Annotated[str | None, _option("N|A-B", "How many loggers (default 1-30).")] = None,
    target: Annotated[float | None, _option("F1", "Recommend the fewest that reach this.")] = None,
    within: Annotated[
        float | None, _option("PERCENT", "Recommend the fewest that know each group to ± this.")
    ] = None,
    budget: Annotated[float | None, _option("COST", "Spend at most this.")] = None,
    costs: Costs = None,
    meters: Meters = None,
    robust: Robust = None,
    groups: Groups = None,
    tests: Tests = None,
    tests_by: TestsBy = None,
    time: Time = None,
    pipes: Pipes = None,
    crs: Annotated[
        str | None, _option("CODE|FILE.prj", "Of the model's coordinates, such as EPSG:3794.")
    ] = None,
    method: Annotated[
        str | None,
        _option("NAME", "island (the default), simple, steady-state, greedy or exhaustive."),
    ] = None,
    seed: Annotated[int | None, _option("S", "Of the random numbers (default 0).")] = None,
    islands: Annotated[int | None, _option("K", "How many islands (default 4).")] = None,
    time_limit: Annotated[float | None, _option("SECONDS", "End the search after so long.")] = None,
    ray: Annotated[str | None, _option("local|ADDRESS", "Run the islands on Ray.")] = None,
    server: Server = None,
    out: Annotated[Path | None, _option("DIR", "Where the files go (default NAME-plan).")] = None,
    json: Json = False,
) -> None:
    """Choose the hydrant tests, the logger sites and how many loggers are enough."""
    from gaugeplan import _terminal
    from gaugeplan._run import runner

    flags = runner.choices(groups, tests, tests_by, time, pipes)
    search = {"loggers": loggers, "target": target, "method": method, "seed": seed}
    field = {"within": within, "budget": budget, "costs": costs, "meters": meters, "robust": robust}
    effort = {"islands": islands, "time_limit_s": time_limit}
    folder = out or Path(f"{source.stem}-plan")
    with _terminal.progress_bars() as progress:
        run = runner.Runner(progress=progress, ray=ray, server=server)
        plan = run.design(source, flags | search | field | effort | {"crs": crs}, folder)
    _terminal.print_warnings(plan.warnings)
    if json:
        _terminal.print_json(plan)
    else:
        _terminal.print_plan(plan, folder)


@app.command()
def score(
    source: Input,
    sites: Annotated[str, _option("A,B,C", "The junctions that get a logger.")] = "",
    meters: Annotated[str, _option("A,B,C", "The links that get a flow meter.")] = "",
    costs: Costs = None,
    robust: Robust = None,
    groups: Groups = None,
    tests: Tests = None,
    tests_by: TestsBy = None,
    time: Time = None,
    pipes: Pipes = None,
    server: Server = None,
    json: Json = False,
) -> None:
    """Rate a placement of your own."""
    from gaugeplan import _terminal
    from gaugeplan._run import runner

    flags = runner.choices(groups, tests, tests_by, time, pipes)
    flags |= {"costs": costs, "robust": robust}
    with _terminal.progress_bars() as progress:
        plan = runner.Runner(progress=progress, server=server).score(source, sites, meters, flags)
    _terminal.print_warnings(plan.warnings)
    if json:
        _terminal.print_json(plan.designs[0])
    else:
        _terminal.print_score(plan)


@app.command()
def sensitivities(
    source: Input,
    out: Annotated[Path, _option("FILE.npz", "Where the arrays go.")],
    groups: Groups = None,
    tests: Tests = None,
    tests_by: TestsBy = None,
    time: Time = None,
    pipes: Pipes = None,
    meters: Meters = None,
    method: Annotated[
        str, _option("NAME", "analytic (the default) or finite-difference.")
    ] = "analytic",
    server: Server = None,
) -> None:
    """Write how each site's head depends on each group's roughness."""
    from gaugeplan import _terminal
    from gaugeplan._run import runner

    flags = runner.choices(groups, tests, tests_by, time, pipes)
    with _terminal.progress_bars() as progress:
        run = runner.Runner(progress=progress, server=server)
        result, warnings = run.sensitivities(source, method, flags | {"meters": meters}, out)
    _terminal.print_warnings(warnings)
    print("Wrote {:,} sites × {:,} loads × {:,} groups to".format(*result.head.shape), out)


@app.command()
def calibrate(
    source: Input,
    readings: Annotated[
        list[str],
        typer.Argument(metavar="READINGS...", help="Field sheets, time series, or opc.tcp://HOST."),
    ],
    macro: Annotated[
        bool, typer.Option("--macro", help="Fit demand levels, not roughness.")
    ] = False,
    groups: Groups = None,
    time: Annotated[
        str | None, _option("H:MM", "The model time of readings that have no study.")
    ] = None,
    pipes: Pipes = None,
    server: Server = None,
    out: Annotated[
        Path | None, _option("DIR", "Where the files go (default NAME-calibration).")
    ] = None,
    json: Json = False,
) -> None:
    """Fit the model to what was read in the field."""
    from gaugeplan import _terminal
    from gaugeplan._run import runner

    flags = {"groups": groups, "time": time, "pipes": pipes}
    folder = out or Path(f"{source.stem}-calibration")
    with _terminal.progress_bars() as progress:
        run = runner.Runner(progress=progress, server=server)
        result = run.calibrate(source, readings, macro, flags, folder)
    _terminal.print_warnings(result.warnings)
    if json:
        _terminal.print_json(result)
    else:
        _terminal.print_calibration(result, folder)


@app.command()
def skeletonize(
    source: Input,
    diameter_mm: Annotated[float, _option("D", "Trim and merge pipes of up to this diameter.")],
    out: Annotated[Path, _option("FILE.inp", "Where the skeleton goes.")],
    keep: Annotated[str, _option("A,B,C", "Junctions that must stay.")] = "",
) -> None:
    """Make a model smaller, and check that its heads stay."""
    from gaugeplan import _terminal
    from gaugeplan._run import runner

    result = runner.skeletonize(source, diameter_mm, keep, out)
    _terminal.print_warnings(result.warnings)
    print(f"{out} has {result.pipes_after:,} of the {result.pipes_before:,} pipes.")
    print(f"Heads are within {result.head_error_m:.2f} m of the full model's", end=", ")
    print(f"and within {result.head_error_with_hydrant_m:.2f} m with a hydrant flowing.")
    print(f"{runner.map_path(out)} says where each node has gone.")


@app.command()
def serve(
    part: Annotated[
        str | None,
        typer.Argument(metavar="[PART]", help="simulator, optimizer, gateway, worker or queue."),
    ] = None,
    port: Annotated[
        int | None, _option("P", "HTTP of the gateway (default 8080), else gRPC.")
    ] = None,
    data: Annotated[Path, _option("DIR", "Where jobs are kept (default gaugeplan-data).")] = Path(
        "gaugeplan-data"
    ),
) -> None:
    """Run the services: all on this machine, or one part. Settings are GAUGEPLAN_* variables."""
    from gaugeplan._serve import supervisor
    from gaugeplan._serve.part import serve_part

    if part:
        serve_part(part, port, data)
    else:
        supervisor.serve_all(port, data)


Archive = Annotated[Path, typer.Argument(metavar="FILE", help="A .tar.gz file, or - for a pipe.")]


@app.command()
def backup(file: Archive) -> None:
    """Save every job of the store that GAUGEPLAN_QUEUE names."""
    from gaugeplan._serve import backup as archive

    print(archive.back_up(file), file=sys.stderr)


@app.command()
def restore(file: Archive) -> None:
    """Add a backup's jobs to the store that GAUGEPLAN_QUEUE names."""
    from gaugeplan._serve import backup as archive

    print(archive.restore(file), file=sys.stderr)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy code page cannot spell every id
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="gaugeplan")
    except (InvalidInputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InvalidInputError) else 1)
