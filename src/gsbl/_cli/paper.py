"""`gsbl paper`: the paper's experiments."""

from typing import TYPE_CHECKING

from gsbl._cli import messages, summary
from gsbl._cli.options import Options
from gsbl._cli.progress import progress_bar

if TYPE_CHECKING:
    from gsbl._paper import Report


def run_paper(names: list[str], draws: int, options: Options) -> int:
    from gsbl._paper import NAMES, run

    with progress_bar("experiments", len(names or NAMES), options.quiet) as bar:

        def done(report: "Report") -> None:
            bar.on_frame()
            if not options.json and not options.quiet:
                files = ", ".join(map(str, report.files))
                print(messages.printable(f"{report.table.rstrip()}\n\nwrote {files}\n"), flush=True)

        reports = run(names, options.output, draws=draws, workers=options.workers, done=done)
    if options.json:
        keys = ("title", "draws", "errors", "noise_ratios")
        summary.print_json(
            {
                r.name: {key: getattr(r, key) for key in keys} | {"files": list(map(str, r.files))}
                for r in reports
            }
        )
    return 0
