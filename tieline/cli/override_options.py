"""The options that override risks and error levels, for every command that solves."""

from decimal import Decimal
from typing import Annotated, Any

import typer

HELP = {
    "lolp": "Loss-of-load probability of every operator and hour",
    "tlop": "Overload probability of every line but the ties",
    "tie_tlop": "Overload probability of every tie",
    "load_sigma": "Standard deviation of every load's error, relative to its forecast",
    "wind_sigma": "The same for wind",
    "solar_sigma": "The same for solar",
}


def fraction(text: str) -> float:
    """0.05 or 5%."""
    typed = text.strip()
    try:
        number = Decimal(typed.removesuffix("%"))
        if number.is_finite():
            return float(number.scaleb(-2) if typed.endswith("%") else number)
    except ArithmeticError:
        pass
    raise typer.BadParameter(f"{text!r} is not a number such as 0.05 or 5%")


def _option(name: str) -> Any:
    flag = "--" + name.replace("_", "-")
    return typer.Option(flag, parser=fraction, metavar="FRACTION", help=f"{HELP[name]}.")


LolpOption = Annotated[float | None, _option("lolp")]
TlopOption = Annotated[float | None, _option("tlop")]
TieTlopOption = Annotated[float | None, _option("tie_tlop")]
LoadSigmaOption = Annotated[float | None, _option("load_sigma")]
WindSigmaOption = Annotated[float | None, _option("wind_sigma")]
SolarSigmaOption = Annotated[float | None, _option("solar_sigma")]
