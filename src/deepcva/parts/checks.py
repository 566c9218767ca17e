"""Validation of single values. Every message names the key and the fix."""

import difflib
import math
import re
from collections.abc import Callable, Collection
from datetime import date
from numbers import Real
from typing import Any

from deepcva.errors import InputError

Function = Callable[..., Any]

MAX_YEARS, MAX_AMOUNT, MAX_RATE = 100, 1e18, 0.99
CURRENCY = re.compile(r"[A-Z]{3}")
CURVE_NAME = re.compile(r"[A-Z]{3}(-.+)?")


def number(key: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, (float, Real)) or not math.isfinite(value):
        fix = "Write 5% as 0.05" if "%" in str(value) else "Give a plain number, with a point for decimals"
        raise InputError(key, f"{value!r} is not a finite number. {fix}.")
    given = float(value)
    if not low <= given <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        percent = abs(given) > 1 and high <= 5 and low <= given / 100 <= high
        fix = f" For {given:g}%, write {given / 100:g}." if percent else ""
        raise InputError(key, f"{given:g} is out of range. Give a number {allowed}.{fix}")
    return given


def positive(key: str, value: Any, high: float = math.inf) -> float:
    if number(key, value) <= 0:
        raise InputError(key, f"{value:g} is out of range. Give a number above 0.")
    return number(key, value, 0, high)


def number_or_function(key: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float | Function:
    return value if callable(value) else number(key, value, low, high)


def whole(key: str, value: Any, low: int, high: float = math.inf) -> int:
    """Accepts 1e5, which YAML reads as a float."""
    if isinstance(value, bool) or not isinstance(value, Real) or value % 1 != 0 or not low <= float(value) <= high:
        allowed = f"of at least {low}" if high == math.inf else f"from {low} to {high:,.0f}"
        raise InputError(key, f"{value!r} is not allowed. Give a whole number {allowed}.")
    return int(math.floor(value))


def day(key: str, value: Any) -> date:
    try:
        return date.fromisoformat(str(value)[:10])
    except ValueError:
        raise InputError(key, f"{value!r} is not a date. Write it as 2027-03-31.") from None


def time(key: str, value: Any) -> Any:
    """Years, or a date."""
    return day(key, value) if isinstance(value, str | date) else number(key, value, -MAX_YEARS, MAX_YEARS)


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(key, f"{value!r} is not allowed. Give true or false.")
    return value


def function(key: str, value: Any, signature: str) -> Function:
    if not callable(value):
        raise InputError(key, f"{value!r} is not a function. Give a torch function {signature}.")
    return value


def suggestion(word: Any, known: Collection[str]) -> str:
    close = difflib.get_close_matches(str(word), known, n=1)
    return f" Did you mean {close[0]}?" if close else ""


def choice(key: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(key, f"{value!r} is unknown.{suggestion(value, options)} Choose from {', '.join(options)}.")
    return value


def currency_code(key: str, code: object) -> str:
    if not isinstance(code, str) or not CURRENCY.fullmatch(code):
        raise InputError(key, f"{code!r} is no currency. Give three capital letters, such as EUR.")
    return code


def curve_name(key: str, name: object) -> str:
    if not isinstance(name, str) or not CURVE_NAME.fullmatch(name):
        raise InputError(key, f"{name!r} is no curve's name. Give a currency such as EUR, or a name such as EUR-6M.")
    return name


def settle(instance: object, **values: Any) -> None:
    """Store the validated form of a frozen dataclass's fields."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)
