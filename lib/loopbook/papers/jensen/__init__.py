"""Jensen (1981): its examples and its claims."""

from loopbook.papers.jensen.examples import (
    COMPENSATED,
    COMPENSATORS,
    COUNTER_EXAMPLE,
    FAST_CROSS,
    ONE_WAY,
    PERIOD,
    PRINTED_REACTOR,
)

__all__ = ["COMPENSATED", "COMPENSATORS", "COUNTER_EXAMPLE", "FAST_CROSS", "ONE_WAY", "PERIOD", "PRINTED_REACTOR"]
