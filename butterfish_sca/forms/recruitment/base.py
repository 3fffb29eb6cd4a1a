"""What every recruitment function provides."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

from butterfish_sca.forms.parameters import Limits, Parameter, Role, around, estimated
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.roots import bracketed_root

# These are judgements.
RECRUITS_BRACKET = (1e-20, 1e30)  # within which an equilibrium is sought; wide enough for any units
BEND_RANGE = 1e7  # how far, as a factor, a curve's bend may move from its start


class Recruitment(ABC):
    """A dataclass with a field for each parameter, on its fitted scale."""

    name: ClassVar[str]  # as a run file has it

    @classmethod
    @abstractmethod
    def declare(cls, recruits: float, spawners: float) -> Self:
        """The function, with its parameters started from rough values of the stock's recruits and SSB."""

    @abstractmethod
    def log_expected(self, spawners: Array, log_previous: Array) -> Array:
        """The log of the expected recruits, from their parents' SSB and the log of the year before's recruits."""


class StockRecruit(Recruitment):
    """A function of the spawners alone. It has an equilibrium, and so an MSY."""

    @abstractmethod
    def log_recruits(self, spawners: Array) -> Array:
        """The log of the recruits that this SSB produces."""

    def log_expected(self, spawners: Array, log_previous: Array) -> Array:
        return self.log_recruits(spawners)

    def equilibrium(self, per_recruit: Array) -> Array:
        """The recruitment that replaces itself with these spawners per recruit; not above zero when none does.

        This solves for it. A form with a closed answer should give that, which is faster.
        """

        def log_surplus(recruits: Array) -> Array:
            return self.log_recruits(recruits * per_recruit) - xp.log(recruits)

        fewest = xp.asarray(RECRUITS_BRACKET[0])
        most = RECRUITS_BRACKET[1]
        return xp.where(log_surplus(fewest) > 0, bracketed_root(log_surplus, fewest, most), 0.0)

    def steepness(self, unfished_per_recruit: Array) -> Array:
        """Recruitment at a fifth of the unfished spawning biomass, as a share of unfished recruitment."""
        recruits = self.equilibrium(unfished_per_recruit)
        return xp.exp(self.log_recruits(0.2 * recruits * unfished_per_recruit)) / recruits


def slope_at_origin(value: float) -> Array:
    """α, the recruits for each unit of SSB when there is little."""
    return estimated(Parameter("recruitment.alpha", value, around(value), Role.RECRUITMENT, limits=Limits.UPPER))


def bend(name: str, value: float) -> Array:
    """A parameter that sets where the curve bends."""
    bounds = around(value, BEND_RANGE)
    return estimated(Parameter(f"recruitment.{name}", value, bounds, Role.RECRUITMENT, limits=Limits.BOTH))
