"""The settings that decide a dataset's marks."""

from dataclasses import dataclass, replace

from dyepack.errors import InputError, require_range

SCHEMES = ("sites", "paper", "algorithm1", "naive", "boneh-shaw", "hybrid", "randomized-response")
_OVERLAPPING = ("sites", "hybrid")


@dataclass(frozen=True)
class Settings:
    """A scheme and its parameters. The comments give the paper's symbol for each."""

    scheme: str = "sites"
    rate: float | None = None  # p: the mean share of points changed; None asks the planner
    min_plausibility: float = 0.05  # τ: no mark makes a transition rarer than this
    rate_adjustment: float = 0.5  # θ: how hard Algorithms 1 and 2 steer back to the rate
    codewords: int = 10  # c: the number of Boneh-Shaw codewords
    block_size: int | None = None  # r: points in a Boneh-Shaw block; None sizes it from the rate
    privacy_overlap: float = 0.0  # λ: the share of a copy's marks that every copy carries
    epsilon: float | None = None  # ε of the randomized response that every copy shares
    resist_repair: bool = False  # higher biases, for genomes that colluders may pool and repair

    def __post_init__(self) -> None:
        """Refuse a value that is out of range, or that the chosen scheme does not take."""
        if self.scheme not in SCHEMES:
            raise InputError(
                f"There is no scheme {self.scheme!r}. Choose from {', '.join(SCHEMES)}."
            )
        if self.rate is not None:
            require_range("rate", self.rate, 0, 0.5, ends="(]")
        require_range("min_plausibility", self.min_plausibility, 0, 1, ends="[)")
        require_range("rate_adjustment", self.rate_adjustment, 0, 1, ends="[)")
        require_range("codewords", self.codewords, 2, 100_000, whole=True)
        if self.block_size is not None:
            require_range("block_size", self.block_size, 1, whole=True)
        require_range("privacy_overlap", self.privacy_overlap, 0, 1)
        if self.privacy_overlap and self.scheme not in _OVERLAPPING:
            raise InputError(f"`privacy_overlap` is for the schemes {' and '.join(_OVERLAPPING)}.")
        if not isinstance(self.resist_repair, bool):
            raise InputError(f"`resist_repair` must be true or false, not {self.resist_repair!r}.")
        if self.resist_repair and self.scheme != "sites":
            raise InputError("`resist_repair` is for the scheme sites.")
        if self.epsilon is not None:
            require_range("epsilon", self.epsilon, 0, 20, ends="(]")
            if self.scheme not in ("sites", "randomized-response"):
                raise InputError("`epsilon` is for the schemes sites and randomized-response.")
            if self.rate is not None and not self.is_private:
                raise InputError("`epsilon` decides the rate, so give one or the other.")

    @property
    def is_private(self) -> bool:
        """Whether the marks are put on one shared randomized response, and not on true values."""
        return self.epsilon is not None and self.scheme == "sites"

    @property
    def needs_rate(self) -> bool:
        """Whether the planner has to choose the number of marks."""
        return self.rate is None and (self.epsilon is None or self.is_private)

    @property
    def can_share_rate(self) -> bool:
        """Whether the planner may choose one rate for several files, from their true values."""
        return self.scheme == "sites" and self.rate is None and self.epsilon is None

    def for_planner(self) -> Settings:
        """Return the settings of the default scheme with no rate, which the planner simulates."""
        epsilon = self.epsilon if self.is_private else None
        return replace(self, scheme="sites", rate=None, epsilon=epsilon)
