"""Options that `run` shares with `coordinator` and `agent`. None is always the default."""

from typing import Annotated

import typer

from protocol.errors import InputError


def _option(flag: str, metavar: str, text: str) -> typer.models.OptionInfo:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)  # type: ignore[no-any-return]


MethodOption = Annotated[
    str | None, _option("--method", "NAME", "staged (the default), or paper for Steps 1 to 5 as printed.")
]
SolverOption = Annotated[
    str | None, _option("--solver", "NAME", "A mixed-integer solver of CVXPY's, such as SCIP. Default HIGHS.")
]
CertifyFlag = Annotated[
    bool, typer.Option("--certify", help="Prove a bound on the distance from the central optimum.")
]
TimeLimitOption = Annotated[
    float | None, _option("--time-limit", "SECONDS", "Stop after this long. Default no limit.")
]
MaxRoundsOption = Annotated[int | None, _option("--max-rounds", "N", "Stop after this many rounds.")]
DeadlineOption = Annotated[
    float | None, _option("--deadline", "SECONDS", "A party silent for this long is lost. Default 60.")
]
OnLostOption = Annotated[
    str | None,
    _option("--on-lost", "WHAT", "fail (the default), or island to go on without a DISCO that is lost."),
]
Alpha0Option = Annotated[float | None, _option("--alpha0", "X", "Paper's method: the first alpha.")]
Beta0Option = Annotated[float | None, _option("--beta0", "X", "Paper's method: the first beta.")]
GrowthOption = Annotated[float | None, _option("--growth", "X", "Paper's method: beta's factor per round.")]
Eps1Option = Annotated[float | None, _option("--eps1", "MW", "Paper's method: the mismatch allowed by (18).")]
Eps2Option = Annotated[
    float | None, _option("--eps2", "X", "Paper's method: the cost change allowed by (19).")
]
IterationsOption = Annotated[
    int | None, _option("--iterations", "N", "Paper's method: settle what there is after this many.")
]
NoReportFlag = Annotated[bool, typer.Option("--no-report", help="Write no report.html.")]


def parse_island(text: str) -> tuple[str, int]:
    """NAME or NAME@ROUND; round 0 is "at once"."""
    name, at, round_ = text.rpartition("@")
    if not (at and round_.isascii() and round_.isdigit()):
        return text, 0
    if int(round_) < 1:
        raise InputError(f"--island {text}: rounds count from 1")
    return name, int(round_)
