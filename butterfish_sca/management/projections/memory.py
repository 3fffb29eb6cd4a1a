"""Refusing draws that the machine can't hold. Linux would rather kill the program than refuse it memory."""

from collections.abc import Iterator
from contextlib import contextmanager

from butterfish_sca.management.projections.forecast import Forecast

# For each draw and year. The peak of a long projection was 46 numbers with 5 ages, and 79 with 9.
NUMBERS_PER_AGE = 9
OTHER_NUMBERS = 10


def _machine_bytes() -> int:
    import psutil

    return int(psutil.virtual_memory().total)


@contextmanager
def within_memory(forecast: Forecast, key: str) -> Iterator[None]:
    """`key` names the table of the settings."""
    source = forecast.source
    needed = 8 * source.count * source.horizon * (NUMBERS_PER_AGE * source.n_ages + OTHER_NUMBERS)
    fault = forecast.run.fault(
        f"{key}.simulations",
        f"{source.count:,} simulations of {source.horizon} years need about {needed / 1e9:.1f} GB, which is more "
        "memory than there is. Ask for fewer simulations or years",
    )
    if needed > _machine_bytes():
        raise fault
    try:
        yield
    except MemoryError:
        raise fault from None
