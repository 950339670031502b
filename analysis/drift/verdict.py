"""What a fit found, in plain words."""

from enum import Enum

from temcal.analysis.drift.response import Response

_EXPERIMENT = (
    "To settle it, log for two hours, raise the temperature by 3 °C or more for two to three "
    "hours, bring it back, and log for three more."
)


class UnusableReason(Enum):
    """Why a model is not usable."""

    TOO_FEW = "There are too few readings at different times to try a model on unseen ones."
    CONSTANT = "The value never changes, so the instrument may be stuck or too coarse."
    HARDLY_MOVED = "The temperature hardly moved ({swing:.2f} °C)."
    ONLY_A_TREND = (
        "The temperature only crept along with time ({swing:.2f} °C), so ageing would explain "
        "as much."
    )
    NO_DEPENDENCE = (
        "Over {swing:.2f} °C, no effect of temperature stands out from noise and wander."
    )
    FAILED_VALIDATION = "What fits one part of the record does not hold in the rest."


def unusable(reason: UnusableReason, swing: float) -> str:
    return f"Not usable. {reason.value.format(swing=swing)} {_EXPERIMENT}"


def usable(
    response: Response, offered: list[str], sd_ratio: float | None, *, ramp: bool, rough: bool
) -> str:
    """The verdict on a usable model.

    `sd_ratio` is the SD on held-out data, corrected over uncorrected, or None if the validation was
    not fair.
    """
    first, *second = response.thermometers
    sentences = [f'Usable. The value follows "{first}" {_timing(response, first)}.']
    sentences += [f'It also follows "{name}" {_timing(response, name)}.' for name in second]
    if unused := [f'"{name}"' for name in offered if name not in response.thermometers]:
        sentences.append(f"That explains the drift; {' or '.join(unused)} adds nothing.")
    if response.curvature:
        sentences.append("The slope changes with the temperature.")
    if sd_ratio is None:
        sentences.append(
            "The temperature moved too late in the record for a fair trial on unseen hours."
        )
    else:
        sentences.append(f"On later, unseen hours {100 * sd_ratio:.0f} % of the scatter was left.")
    if ramp:
        sentences.append(
            "This rests on one ramp, during which ageing is taken as negligible; "
            "a ramp back would confirm it."
        )
    elif rough:
        sentences.append(
            "The coefficient is known only roughly, so a large or lasting change of temperature "
            f"may be corrected badly. {_EXPERIMENT}"
        )
    return " ".join(sentences)


def _timing(response: Response, thermometer: str) -> str:
    terms = [term for term in response.terms if term.thermometer == thermometer]
    if not terms[0].lag_s:
        return "at once"
    lags = " and ".join(duration(term.lag_s) for term in terms)
    dead = f", after a dead time of {duration(terms[0].dead_s)}" if terms[0].dead_s else ""
    return f"with {'lags' if len(terms) > 1 else 'a lag'} of {lags}{dead}"


def duration(seconds: float) -> str:
    for unit, size_s in (("d", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{_rounded(seconds / size_s)} {unit}"
    return f"{_rounded(seconds)} s"


def _rounded(number: float) -> str:
    return f"{number:.0f}" if number >= 10 else f"{number:.2g}"
